"""The scenario that is true in one replicate, when transmission drifts and the start is not known exactly."""

from typing import Any

import numpy as np

from doseplan.model.equations import Scenario, equations_of
from doseplan.model.natural_history import EXPOSED, INFECTIOUS
from doseplan.presets import override
from doseplan.scenario.declaration import SUSCEPTIBLE
from doseplan.scenario.dotted import times
from doseplan.scenario.drift import DRIFT_DAYS
from doseplan.scenario.schema import Floats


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
            counts |= {key: times(counts[key], factor, key) for key, factor in factors.items() if counts.get(key)}
    return {"regions": regions}
