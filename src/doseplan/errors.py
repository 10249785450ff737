"""The errors that doseplan raises on purpose. Each message is short and meant for the user."""

import contextlib
import difflib
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path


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
        return f"did you mean '{near[0]}'?"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
