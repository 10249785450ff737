"""The errors that doseplan raises on purpose. Each message is short and meant for the user."""

import difflib
from collections.abc import Iterable


class DoseplanError(Exception):
    """Something that the user can put right."""


class InputError(DoseplanError):
    """A setting or a file is wrong."""


class SolveError(DoseplanError):
    """The planner found no plan that can be trusted."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or else the choices."""
    names = list(choices)
    if near := difflib.get_close_matches(str(word), names, n=1):
        return f"did you mean '{near[0]}'?"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
