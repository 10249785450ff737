"""Which labels are spellings of the same region or group."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

from doseplan import words
from doseplan.inputs.places.spelling import key_of
from doseplan.scenario.age_bands import AgeBand, age_label

_OLDEST_YEARS = 100
"""A band that reaches this age is as good as open, so that 80+ and [80,120) are one."""


def group_key_of(label: str) -> str:
    """Return what the spellings of one group share, so that 10-19, [10,20) and "10 to 19 years" are one."""
    age = age_label(label)
    if age is None or age.is_single:
        return key_of(label)
    end = age.band.end_years if age.band.end_years < _OLDEST_YEARS else ""
    return f"{age.band.first_years:g}-{end} {age.other_words}"


def overlap(bands: Mapping[str, AgeBand]) -> tuple[str, str] | None:
    """Return two labels whose bands share an age, if there are any."""
    pairs = itertools.pairwise(sorted(bands, key=bands.__getitem__))
    return next(((one, other) for one, other in pairs if bands[one].overlaps(bands[other])), None)


def as_typed(label: str) -> str:
    """Return a spelling of a label that is easy to type in a setting, and that still matches it."""
    if re.search(r"\d", label):
        return label
    simple = "_".join(re.findall(r"[^\W_]+", label))
    simple = simple if simple.isascii() else words.plain(label.casefold()).replace(" ", "_")
    return simple if simple.isascii() and key_of(simple) == key_of(label) else label


class Labels:
    """The regions or groups that are known, by code and by name."""

    def __init__(self, codes: Sequence[str], names: Iterable[str | None] = (), are_groups: bool = False) -> None:
        self.codes = tuple(codes)
        self.names = {code: name for code, name in zip(codes, names, strict=False) if name}
        self._exact, self._key_of = set(codes), group_key_of if are_groups else key_of
        both = {code: f"{code} {name}" for code, name in self.names.items()}
        self._by_key: dict[str, str | None] = {}
        for spellings in (both, self.names, dict(zip(codes, codes, strict=True))):
            own: dict[str, str | None] = {}
            for code, label in spellings.items():
                own[self._key_of(label)] = None if self._key_of(label) in own else code
            self._by_key |= own

    def find(self, label: str) -> str | None:
        """Return the code that a label stands for, if that is certain."""
        return label if label in self._exact else self._by_key.get(self._key_of(label))
