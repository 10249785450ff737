"""Lasting differences between people, and the classes of people that their combinations form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseplan.errors import InputError, suggest
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.strata import Strata


@dataclass(frozen=True, eq=False)
class Trait:
    """A lasting difference between people, with a few named levels.

    `shares`, `exposure`, `infectiousness` and `travels` each hold one number for all levels, one per level, or a row
    of those per region or per stratum. The effects of a person's several traits are multiplied together.

    Attributes:
        name: The trait's name, which no other trait may have.
        levels: The names of the levels.
        shares: The share of people at each level on day 0. They must add up to 1.
        exposure: The multiplier of a person's risk of being infected.
        infectiousness: The multiplier of how much a person infects others.
        travels: The multiplier of a person's contact with other regions: 1 for travelling and 0 for staying at home.
        refuses: By treatment, the level or the levels at which people do not take it.
        after_dose: By treatment, the level that a dose puts people at, whether or not it works.
        drift_per_day: The rate at which people move from the first level to the second: one number, or one per region.

    Example:
        >>> import doseplan
        >>> masks = doseplan.Trait("mask", levels=("no", "yes"), shares=(0.7, 0.3), infectiousness=(1, 0.5))
        >>> masks.level("yes")
        1
    """

    name: str
    levels: tuple[str, ...]
    shares: ArrayLike
    exposure: ArrayLike = 1.0
    infectiousness: ArrayLike = 1.0
    travels: ArrayLike = 1.0
    refuses: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    after_dose: Mapping[str, str] = field(default_factory=dict)
    drift_per_day: ArrayLike = 0.0

    def level(self, name: str) -> int:
        """Return the position in `levels` of the level called `name`, or raise `InputError` if there is none."""
        if name not in self.levels:
            raise InputError(f"trait '{self.name}' has no level '{name}'; {suggest(name, self.levels)}")
        return self.levels.index(name)


class Classes:
    """The classes of people, one for every combination of trait levels.

    `shares`, `exposure`, `infectiousness` and `travels` are products over the traits, with shape (stratum, class).
    `levels` holds, by trait, the position of each class's level.
    """

    def __init__(self, traits: Sequence[Trait], strata: Strata) -> None:
        self.traits = {trait.name: trait for trait in traits}
        if len(self.traits) < len(traits):
            raise InputError(f"two traits have the same name, among {', '.join(trait.name for trait in traits)}")
        self._strata = strata
        self._shape = [len(trait.levels) for trait in traits]
        self.count = int(np.prod(self._shape))
        self.levels: dict[str, Ints] = dict(
            zip(self.traits, np.unravel_index(np.arange(self.count), self._shape), strict=True)
        )
        self.shares, self.exposure, self.infectiousness, self.travels = map(
            self._product, ("shares", "exposure", "infectiousness", "travels")
        )
        for trait in traits:
            if abs(self._per_level(trait, "shares").sum(axis=1) - 1).max() > 1e-6:
                raise InputError(f"trait '{trait.name}': shares must add up to 1")

    def at_level(self, trait: str, level: str) -> Ints:
        """Return, for each class, the class that has this level of the trait and is otherwise the same."""
        if trait not in self.traits:
            raise InputError(f"unknown trait '{trait}'; {suggest(trait, self.traits)}")
        levels = self.levels | {trait: np.full(self.count, self.traits[trait].level(level))}
        return np.asarray(np.ravel_multi_index(tuple(levels.values()), self._shape), dtype=np.int64)

    def accepts(self, treatment: str) -> NDArray[np.bool_]:
        """Return whether each class takes a treatment, with shape (class,)."""
        willing = np.ones(self.count, dtype=bool)
        for trait in self.traits.values():
            refusing = trait.refuses.get(treatment, ())
            for level in (refusing,) if isinstance(refusing, str) else refusing:
                willing &= self.levels[trait.name] != trait.level(level)
        return willing

    def after_dose(self, treatment: str) -> Ints:
        """Return the class that a dose moves each class to, with shape (class,)."""
        classes = np.arange(self.count)
        for trait in self.traits.values():
            if treatment in trait.after_dose:
                classes = self.at_level(trait.name, trait.after_dose[treatment])[classes]
        return classes

    def drift_per_day(self, trait: Trait) -> Floats:
        """Return the rate of moving from the trait's first level to its second, with shape (stratum, class)."""
        rate = np.broadcast_to(np.asarray(trait.drift_per_day, dtype=float), len(self._strata.regions))
        rates: Floats = np.outer(self._strata.from_regions(rate), self.levels[trait.name] == 0)
        return rates

    def _product(self, effect: str) -> Floats:
        product = np.ones((len(self._strata), self.count))
        for trait in self.traits.values():
            product = product * self._per_level(trait, effect)[:, self.levels[trait.name]]
        return product

    def _per_level(self, trait: Trait, effect: str) -> Floats:
        """Return one of a trait's arrays, checked and expanded to the shape (stratum, level)."""
        values = np.empty((len(self._strata), len(trait.levels)))
        try:
            given = np.asarray(getattr(trait, effect), dtype=float)
            by_region = given.ndim == 2 and len(given) == len(self._strata.regions)
            values[:] = self._strata.from_regions(given.T).T if by_region else given
        except ValueError:
            raise InputError(f"trait '{trait.name}': {effect} needs one number per level") from None
        if not 0 <= values.min() <= values.max() < np.inf:
            raise InputError(f"trait '{trait.name}': {effect} must be numbers of 0 or more")
        return values
