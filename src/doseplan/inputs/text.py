"""Text files in, and text that stays text in a spreadsheet."""

import codecs
from pathlib import Path

from doseplan.errors import InputError

MOST_BYTES = 200_000_000
FORMULA_START = r"^([=+\-@\t\r'])"
"""A cell that starts like this is written with an apostrophe before it, and read without."""


def read_text(path: Path) -> str:
    """A file in UTF-8, in UTF-16 with a byte-order mark, or else in Windows-1252."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: larger than {MOST_BYTES // 1_000_000} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if b"\0" in data:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text or CSV")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
