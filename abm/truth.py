"""The scenario that is true in one replicate, when some of its numbers are uncertain."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from doseplan.abm.draws import key_of
from doseplan.abm.replicates import Replicates
from doseplan.errors import InputError
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.natural_history import EXPOSED, INFECTIOUS
from doseplan.presets import override, override_sharing
from doseplan.scenario.declaration import SUSCEPTIBLE
from doseplan.scenario.dotted import get_dotted
from doseplan.scenario.drift import DRIFT_DAYS
from doseplan.scenario.schema import Floats
from doseplan.scenario.shorthand import proper_key
from doseplan.scenario.uncertain import Distribution

# These keys must be the same in every replicate.
_FIXED = ("horizon_days", "decision_days", "format")
# No draw is further into a tail than this, so checking the two extremes covers every draw of one number.
_EXTREME_CHANCE = 1e-9
# A draw shares these with the scenario, unless it changes them.
_LARGE_FIELDS = {"regions", "travel", "history", "drift"}


def true_scenarios(
    scenario: Scenario, uncertain: Mapping[str, Distribution], replicates: Replicates
) -> Iterator[Scenario]:
    """Yield the scenario with each replicate's draw of the uncertain numbers."""

    @cache
    def chances(name: str) -> list[float]:
        draws = replicates.shared_luck(np.array([key_of(name)]), "uncertain", 1).ravel()
        return list(np.clip(draws, _EXTREME_CHANCE, 1 - _EXTREME_CHANCE).tolist())

    for position in range(len(replicates)):
        yield _drawn(scenario, uncertain, lambda name, position=position: chances(name)[position])  # type: ignore[misc]


def drifted(scenario: Scenario, multipliers: Floats, starting_errors: Floats) -> Scenario:
    """Return the scenario with a drift in transmission on top of its own dated changes, and with another start.

    `multipliers` has shape (period, region), where a period lasts `DRIFT_DAYS` days. `starting_errors` multiply the
    infected, and have the shape (region,).
    """
    changes = _other_start(scenario, starting_errors) if (starting_errors != 1).any() else {}
    if (multipliers != 1).any():
        own, groups = equations_of(scenario).transmission, len(scenario.groups)
        days = {*range(0, len(multipliers) * DRIFT_DAYS, DRIFT_DAYS), *own.change_days.astype(int).tolist()}
        changes["disease.transmission_changes"] = {
            day: dict(
                zip(scenario.regions, own.multiplier(day)[::groups] * multipliers[day // DRIFT_DAYS], strict=True)
            )
            for day in sorted(days)
            if day < scenario.horizon_days
        }
    return override(scenario, changes) if changes else scenario


def _other_start(scenario: Scenario, errors: Floats) -> dict[str, Any]:
    """Return the change to `regions` that multiplies each one's infected, at the expense of its susceptible."""
    equations, regions = equations_of(scenario), scenario.model_dump(include={"regions"})["regions"]
    infected = equations.strata.by_region(equations.start[equations.infected].sum(axis=0))
    susceptible = equations.strata.by_region(equations.start[equations.susceptible].sum(axis=0))
    left = 1 - (errors - 1) * infected / np.maximum(susceptible, 1e-300)
    for region, error, share in zip(regions.values(), errors.tolist(), left.tolist(), strict=True):
        factors = dict.fromkeys((EXPOSED, INFECTIOUS, *equations.layout.history.ill), error) | {SUSCEPTIBLE: share}
        for counts in (region, region["compartments"]):
            counts |= {key: _times(counts[key], factor, key) for key, factor in factors.items() if counts.get(key)}
    return {"regions": regions}


def check_uncertain(scenario: Scenario, uncertain: Mapping[str, Distribution]) -> None:
    """Raise an `InputError` now for a distribution that could give an invalid scenario in the middle of a study."""
    for name, distribution in uncertain.items():
        if name in _FIXED:
            raise InputError(f"behaviour.uncertain.{name}: must be the same in every replicate")
        for chance in (0.5, _EXTREME_CHANCE, 1 - _EXTREME_CHANCE):
            try:
                _drawn(scenario, {name: distribution}, lambda _, chance=chance: chance)  # type: ignore[misc]
            except InputError as error:
                advice = "" if chance == 0.5 else "; bound the distribution with low and high"
                raise InputError(f"behaviour.uncertain.{name}: {error}{advice}") from None


def _drawn(scenario: Scenario, uncertain: Mapping[str, Distribution], luck: Callable[[str], float]) -> Scenario:
    """Return the scenario with each uncertain number at the quantile that `luck` gives for its dotted key."""
    untouched = _LARGE_FIELDS - {name.partition(".")[0] for name in uncertain}
    changes, data = {}, scenario.model_dump(exclude=untouched)
    for name, distribution in uncertain.items():
        for key in [f"{name}.{region}" for region in scenario.regions] if distribution.per_region else [name]:
            draw = distribution.quantile(luck(key))
            changes[key] = _times(get_dotted(data, proper_key(data, key)), draw, key) if distribution.relative else draw
    return override_sharing(scenario, changes, _LARGE_FIELDS)


def _times(value: Any, factor: float, key: str) -> Any:
    """Return a number, or every number in a nested mapping, multiplied by `factor`."""
    if isinstance(value, dict):
        return {name: _times(item, factor, key) for name, item in value.items()}
    if not isinstance(value, float):
        raise InputError(f"{key}: holds no number to multiply")
    return value * factor
