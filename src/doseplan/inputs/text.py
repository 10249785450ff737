"""Text files in, and text that stays text in a spreadsheet."""

import codecs
import contextlib
import re
from pathlib import Path

from doseplan.errors import InputError

MOST_BYTES = 200_000_000
FORMULA_START = r"^([=+\-@\t\r'])"
"""A cell that starts like this is written with an apostrophe before it, and read without."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """Unless an encoding is given: UTF-8, UTF-16 or UTF-32, or else the code page that fits, Western if it does."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: larger than {MOST_BYTES // 1_000_000} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        text = data.decode(encoding or _encoding_of(data))
    except (UnicodeError, LookupError):
        raise InputError(f"{path}: is not text in {encoding or 'a known encoding'}; save it as UTF-8") from None
    if "\0" in (text := text.rstrip("\0")):
        raise InputError(f"{path}: not a text file; save it as UTF-8 text or CSV")
    return text.removeprefix("\ufeff")


def _encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    # Western text has an accent here and there; another script would come out as whole words of them.
    with contextlib.suppress(UnicodeDecodeError):
        if not re.search(r"[^\x00-\x7f]{4}", data.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    return str(getattr(from_bytes(data[:1_000_000]).best(), "encoding", "latin-1"))
