"""Gathers the questions of a table, a schedule or a folder, so that the user gets them all at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, Self, TypeVar

from doseplan.errors import InputError, Question


class _Settings(Protocol):
    def with_settings(self, settings: Mapping[str, object]) -> Self: ...


_Options = TypeVar("_Options", bound=_Settings)
_Read = TypeVar("_Read")


def with_questions(
    read: Callable[[_Options], _Read], options: _Options, key: str
) -> tuple[_Read | None, list[Question]]:
    """Read a file again with the likeliest answer to each question, so as to find the questions that follow it."""
    questions: list[Question] = []
    assumed: dict[str, object] = {}
    while True:
        try:
            return read(options), questions
        except Question as question:
            settings = {name.removeprefix(key): value for name, value in question.choices[0].settings.items()}
            # A list that builds on an assumed answer would bring that answer with it.
            if any(name.removeprefix(key) in assumed for each in question.choices for name in each.settings):
                return None, questions
            questions.append(question)
            if not settings or not all(name.startswith(key) for name in question.choices[0].settings):
                return None, questions
            assumed |= settings
            options = options.with_settings(settings)
        except InputError:
            if questions:
                return None, questions
            raise


def together(questions: Sequence[Question]) -> Question:
    """Return the first question, with all the others."""
    first, *others = (each for question in questions for each in (replace(question, others=()), *question.others))
    return replace(first, others=others)


def settled(read: _Read | None, questions: Sequence[Question]) -> _Read:
    """Return what was read if it leaves nothing open, or else raise all its questions together."""
    if questions or read is None:
        raise together(questions)
    return read
