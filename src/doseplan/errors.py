"""The errors that doseplan raises on purpose. Each message is short and meant for the user."""

import contextlib
import difflib
import re
import shlex
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from doseplan.messages import Note, note, say


class DoseplanError(Exception):
    """The base class of the errors that doseplan raises on purpose, for faults that the user can put right.

    Example:
        >>> import doseplan
        >>> try:
        ...     doseplan.two_jurisdictions(supply=2)
        ... except doseplan.DoseplanError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(DoseplanError):
    """A setting, a file or a policy's answer is wrong. The message says which, and why.

    Example:
        >>> import doseplan
        >>> try:
        ...     doseplan.two_jurisdictions(supply=2)
        ... except doseplan.InputError as error:
        ...     print(error)
        scenario.supply: must be a share from 0 to 1, not 2
    """


class RowError(InputError):
    """A fault in one row of a table. Its arguments are the row's number in the file, and the fault."""

    def __str__(self) -> str:
        return say("row {row}: {text}", row=self.args[0], text=self.args[1])


class Choice(NamedTuple):
    """One answer to a question."""

    settings: Mapping[str, object]
    """The values that give this answer, by the keys that the command line takes."""
    condition: Note
    """When it is the right one, such as "if they are running totals"."""
    key_to_fill: str = ""
    """A key whose value only the user knows. The `condition` then says what that value is."""


@dataclass(eq=False)
class Question(InputError):
    """Something that the data do not settle, with the settings that would. `str` words it and all the `others`.

    Attributes:
        doubt: What is open.
        choices: The answers, the likeliest first.
        advice: The sentence that offers them, if it is not the one of `offer`.
        file: The file that the doubt is about, if there is one.
        row: The row of that file, if there is one.
        others: The further questions that are open at the same time.
    """

    doubt: Note
    choices: Sequence[Choice]
    advice: Note | None = None
    file: str = ""
    row: int | None = None
    others: Sequence["Question"] = ()

    @property
    def message(self) -> Note:
        """This question alone: its place, its doubt and its advice."""
        doubt, advice = self.doubt, self.advice or offer(self.choices)
        if self.file and self.row is not None:
            doubt = note("{file}, row {row}: {text}", file=self.file, row=self.row, text=doubt)
        elif self.row is not None:
            doubt = note("row {row}: {text}", row=self.row, text=doubt)
        elif self.file:
            doubt = note("{file}: {text}", file=self.file, text=doubt)
        if self.doubt.template.endswith(("?", ".")):
            return note("{sentences: }", sentences=[doubt, advice])
        return note("{doubt}. {advice}", doubt=doubt, advice=advice)

    def __str__(self) -> str:
        return "\n".join(str(each.message) for each in (self, *self.others))

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is otherwise made again from its positional arguments alone.
        return type(self), tuple(getattr(self, each.name) for each in fields(self))


class SolveError(DoseplanError):
    """The planner found no plan that can be trusted, or the equations could not be integrated.

    "How a solve ended" in docs/methods/model.md says which endings of a solve raise it.

    Example:
        >>> import doseplan
        >>> issubclass(doseplan.SolveError, doseplan.DoseplanError)
        True
    """


@contextlib.contextmanager
def refusing_exit() -> Iterator[None]:
    """Turn `sys.exit` in a user's policy or person into an error, so that an unfinished run never ends in success."""
    try:
        yield
    except SystemExit as stop:
        frame = traceback.extract_tb(stop.__traceback__)[-1]
        # From a worker process only the exception comes back, and not where it was raised.
        place = "" if stop.__cause__ else f" in {Path(frame.filename).name}, line {frame.lineno},"
        raise InputError(f"your code raised SystemExit({stop.code!r}){place} before the run was finished") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or else a list of the choices."""
    names = list(choices)
    if near := difflib.get_close_matches(str(word), names, n=1):
        return say("did you mean '{name}'?", name=near[0])
    return say("choose from {names:, }", names=names[:20] + ["..."] * (len(names) > 20))


def offer(choices: Sequence[Choice]) -> Note:
    """Return a sentence in which each choice's settings can be copied to the command line as they stand."""
    offers = [
        note("{key} to {value}", key=key, value=condition)
        if key
        else note(
            "{settings: } {condition}", settings=[setting(*each) for each in settings.items()], condition=condition
        )
        for settings, condition, key in choices
    ]
    return note("Set {offers:, or }.", offers=offers)


def setting(key: str, value: object) -> str:
    """Return key=value, quoted so that a shell passes it on as one word."""
    word = f"{key}={_literal(value)}"
    if re.fullmatch(r"[\w.=+/-]+", word):
        return word
    return f'"{word}"' if "'" in word and not re.search(r'["$`!\\]', word) else shlex.quote(word)


def _literal(value: object) -> str:
    """Write a value so that the command line reads the same value back."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value)
    changes_type = re.fullmatch(r"(?i)true|false|null|inf|nan|[+-]?[\d_]*[._e][\d_e+-]*|\+\d+", text)
    if re.fullmatch(r"[A-Za-z0-9_+./-]+", text) and not changes_type:
        return text
    # A label is the user's text, and must not be taken for a ${...} that the command line would fill in.
    text = re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + "\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + ("\\'" if match[2] else ""), text) + "'"
