"""Which resident each of the engine's people is, in one replicate.

The engine keeps its people in slots, in the order of their starting cohorts, and doses go to the lowest slots.
Residents are shuffled into their stratum's slots, so their number and household say nothing of their state or turn.

A scenario's compartments may hold slightly fewer people than its population. The residents who are then left over are
absent: they take the last slots, and nothing happens to them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.draws import key_of, uniform
from doseplan.abm.jit import kernel
from doseplan.abm.memory import Numbers, scattered
from doseplan.abm.population.residents import Residents
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Classes

_CLUSTERED_TRAITS = ("travel", "uptake")
"""Where they exist, these are the first traits, and so divide a stratum's slots before any other does."""


def placed(
    residents: Residents, classes: Classes, in_class: Floats, clustering: Floats, key: int
) -> tuple[Numbers, Numbers]:
    """Return the resident in each slot, and the slot of each resident.

    `in_class` is the agents on day 0, with shape (stratum, class). `clustering` has the shape (stratum,).
    """
    first_slot = np.append(0, residents.agents.cumsum())
    resident_of, slot_of = (scattered(int(first_slot[-1]), np.uint32) for _ in range(2))
    _shuffle(residents.stratum, first_slot, first_slot.copy(), key_of(key, "residents"), resident_of)
    present = in_class.sum(axis=1).astype(np.int64)
    if (present < residents.agents).any():
        pieces = np.split(resident_of, np.column_stack([first_slot[:-1] + present, first_slot[1:]]).ravel())
        resident_of[:], first_slot = np.concatenate(pieces[::2] + pieces[1::2]), np.append(0, present.cumsum())
    if clustering.any():
        traits = [classes.traits[name] for name in _CLUSTERED_TRAITS if name in classes.traits]
        leanings = [_leanings(residents, clustering, key_of(key, "clustering", each.name)) for each in traits]
        for stratum, counts in enumerate(in_class.astype(np.int64)):
            by_level = counts.reshape(*(len(each.levels) for each in traits), -1).sum(axis=-1)
            _sort_into_levels(resident_of[first_slot[stratum] : first_slot[stratum + 1]], by_level, leanings)
    _invert(resident_of, slot_of)
    return resident_of, slot_of


@kernel
def _shuffle(stratum_of: NDArray[Any], first_slot: Ints, next_slot: Ints, key: int, resident_of: Numbers) -> None:
    """Give each resident a random slot of their stratum, by the inside-out form of the Fisher-Yates shuffle."""
    for resident in range(len(stratum_of)):
        stratum = np.uint64(stratum_of[resident])
        first, last = first_slot[stratum], next_slot[stratum]
        slot = np.uint64(first + int(uniform(key, resident) * (last + 1 - first)))
        resident_of[np.uint64(last)] = resident_of[slot]
        resident_of[slot] = resident
        next_slot[stratum] = last + 1


@kernel
def _invert(resident_of: Numbers, slot_of: Numbers) -> None:
    for slot in range(len(resident_of)):
        slot_of[resident_of[slot]] = slot


def _leanings(residents: Residents, clustering: Floats, key: int) -> Floats:
    """Return a uniform draw for each resident, by whose rank in their stratum they get their level of a trait.

    Each takes their circle's draw with the chance sqrt(clustering). So two people of a circle share a draw with the
    chance `clustering`, which is then the correlation between their levels.
    """
    random, circle = np.random.default_rng(key), residents.circle
    own, chance = random.random((2, len(circle)))
    shared = random.random(circle.max() + 1)[circle]
    leanings: Floats = np.where(chance < np.sqrt(clustering)[residents.stratum], shared, own)
    return leanings


def _sort_into_levels(slots: Numbers, by_level: Ints, leanings: list[Floats]) -> None:
    """Reorder the residents in some slots, in place, so that those with the lowest leanings have each first level.

    `by_level` is the number of slots, with an axis for each trait. The order within a level stays random.
    """
    if not (leanings and len(slots)):
        return
    counts = by_level.reshape(len(by_level), -1).sum(axis=1)
    ends, level = counts.cumsum(), np.empty(len(slots), dtype=np.uint16)
    level[np.argpartition(leanings[0][slots], np.minimum(ends, len(slots) - 1))] = np.repeat(range(len(counts)), counts)
    slots[:] = slots[np.argsort(level, kind="stable")]
    for own, inner in zip(np.split(slots, ends[:-1]), by_level, strict=True):
        _sort_into_levels(own, inner, leanings[1:])
