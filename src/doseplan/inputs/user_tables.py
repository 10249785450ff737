"""From a table that was given as a setting to its cells of text."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

from doseplan.errors import InputError
from doseplan.inputs.tables import Account, Known, TableOptions
from doseplan.inputs.tables.cells import sheet_of
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.kinds import Kind
from doseplan.inputs.tables.reading import errors_naming
from doseplan.inputs.tables.sheet import Sheet
from doseplan.inputs.text import read_bytes
from doseplan.scenario.user_table import UserTable


@contextlib.contextmanager
def reading_sheet(table: UserTable, key: str, kind: str) -> Iterator[tuple[Sheet, Reading]]:
    """Yield a table's cells, and a reading with an account to fill in. An error within names its file or its `key`."""
    with errors_naming(table.file or key):
        if table.file:
            data, options = read_bytes(Path(table.file)), TableOptions()
        elif table.text is not None:
            data, options = table.text.encode(), TableOptions(encoding="utf-8", separator=",")
        else:
            raise InputError("was given from Python, and results do not keep it; run the study from there again")
        if hashlib.sha256(data).hexdigest() != table.sha256:
            raise InputError(f"has changed since it was given as {key}")
        account = Account(Path(table.file).name if table.file else key, kind)
        reading = Reading(Kind(kind, (), ""), options, Known(), "", account)
        yield sheet_of(data, reading), reading
