"""A table that the user gives as a setting: a file, or a data frame."""

import csv
import hashlib
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_serializer, model_validator

from doseplan.scenario.schema import Settings


class UserTable(Settings):
    """Where a table is, and a hash of its contents. A manifest keeps only those, so results open without the table."""

    file: str | None = None
    sha256: str
    text: str | None = Field(default=None, repr=False)
    """The table as CSV, if it has no file."""

    @model_validator(mode="before")
    @classmethod
    def _from_file_or_frame(cls, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            path = Path(value).expanduser().absolute()
            try:
                with path.open("rb") as file:
                    return {"file": str(path), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
            except OSError as error:
                raise ValueError(f"{value} cannot be read: {error.strerror}") from None
        if hasattr(value, "write_csv"):
            return dict(cls.of_text(value.write_csv()))
        if hasattr(value, "to_csv"):
            return dict(cls.of_text(value.to_csv(index=False)))
        if not isinstance(value, cls) and not (isinstance(value, dict) and "sha256" in value):
            raise ValueError("must be the path of a file, or a data frame")
        return value

    @field_serializer("text", when_used="json")
    def _left_out(self, text: str | None) -> None:
        return None

    @classmethod
    def of_text(cls, text: str) -> Self:
        """Return the table that some CSV text holds."""
        return cls(sha256=hashlib.sha256(text.encode()).hexdigest(), text=text)

    @classmethod
    def of_rows(cls, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> Self:
        """Return the table with these headings and rows."""
        writer = csv.writer(text := io.StringIO())
        writer.writerow(headings)
        writer.writerows(rows)
        return cls.of_text(text.getvalue())
