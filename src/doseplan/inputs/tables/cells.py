"""From a CSV, Excel or Parquet file to cells of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from doseplan.errors import InputError, RowError, offer
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.sheet import TYPED, Sheet, cells_of, check_size, cleaned
from doseplan.inputs.text import WESTERN, decode
from doseplan.messages import note, say, warning

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_SEPARATOR_NAMES = {",": note("comma"), ";": note("semicolon"), "\t": note("tab"), "|": note("bar"), " ": note("space")}
_SAMPLE_LINES, _SAMPLE_LETTERS = 200, 2_000_000
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheet_of(data: bytes, reading: Reading) -> Sheet:
    """Return the cells of a file, whose first bytes tell its format whatever its name."""
    if data.startswith(b"PAR1"):
        reading.account.format = note("Parquet")
        return _parquet(data)
    if data.startswith(_WORKBOOK_STARTS):
        from doseplan.inputs.tables.workbooks import workbook_sheet  # Only a workbook needs its library.

        return workbook_sheet(data, reading)
    return _text(data, reading)


def _text(data: bytes, reading: Reading) -> Sheet:
    options = reading.options
    text, encoding = decode(data, options.encoding)
    if data.isascii() and len(data) == len(text):
        encoding = "ASCII"
    elif not (options.encoding or encoding.lower().startswith("utf")):
        _note_code_page(reading, text, encoding, data.decode(WESTERN, errors="replace"))
    text = re.sub(r"\r\r?\n?", "\n", text)
    separator = _SEPARATORS.get(options.separator or "", options.separator)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = separator or _separator(text)
    if len(separator) != 1 or separator in '"\n':
        raise reading.not_among("separator", separator, _SEPARATORS)
    check_size(text.count(separator) + text.count("\n"))
    encoding, mark = encoding.replace("utf", "UTF").removesuffix("-SIG"), _SEPARATOR_NAMES.get(separator, separator)
    reading.account.format = note("{encoding} text, separated by {separator}", encoding=encoding, separator=mark)
    return Sheet(cells_of(_rows(text, separator)), separator, is_quoted=bool(re.match(r'".*"\n"', text)))


def _note_code_page(reading: Reading, text: str, encoding: str, as_western: str) -> None:
    """Show a word that depends on the code page. That can change how names are spelt, but never a figure or a date."""
    own, western = (re.findall(r"[^\x00-@]+", each[:_SAMPLE_LETTERS]) for each in (text, as_western))
    if differing := next(((one, other) for one, other in zip(own, western, strict=False) if one != other), None):
        choices = reading.choices(
            ({"encoding": encoding}, note("if '{word}' is spelt rightly", word=differing[0][:40])),
            ({"encoding": WESTERN}, note("if it should be '{word}'", word=differing[1][:40])),
        )
        doubt = note("the encoding is taken to be {encoding}", encoding=encoding)
        reading.tell(warning("{doubt}. {advice}", doubt=doubt, advice=offer(choices)))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num - line > 1 and any(cell.count(separator) > 1 and cell.count("\n") > 1 for cell in row):
                raise RowError(line + 1, say("a quotation mark is opened and not closed"))
            yield line + 1, row
            line = reader.line_num
    except csv.Error as error:
        raise RowError(reader.line_num, say("{error}; is a quotation mark left open?", error=error)) from None


def _separator(text: str) -> str:
    """Return the separator that splits the most lines alike. A comma loses a tie, since numbers hold commas too."""
    lines = [line for line in io.StringIO(text[:_SAMPLE_LETTERS]) if line.strip()][:_SAMPLE_LINES]

    def lines_alike(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max("\t;|,", key=lines_alike)
    return best if lines_alike(best) else " "


def _parquet(data: bytes) -> Sheet:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        schema = scan.collect_schema()
        check_size(scan.select(pl.len()).collect().item() * len(schema))
        names = [name for name, dtype in schema.items() if not dtype.is_nested() and not name.startswith("__index")]
        texts = scan.select(pl.col(name).cast(pl.String).alias(str(at)) for at, name in enumerate(names)).collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(say("is not a Parquet file that can be read ({error})", error=cause)) from None
    numbers = [str(place) for place, name in enumerate(names) if schema[name].is_numeric()]
    texts = texts.with_columns(pl.col(numbers).str.replace(r"\.0+$", "").str.replace(r"(\.\d+)$", "${1}" + TYPED))
    cells = pl.concat([pl.DataFrame([names], texts.schema, orient="row"), texts])
    return Sheet(cleaned(cells.with_row_index(LINE, 1).with_columns(pl.col(LINE).cast(pl.Int64))))
