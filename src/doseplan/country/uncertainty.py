"""How far a folder's epidemic may stray from its estimate, as the settings under `drift`."""

from collections.abc import Iterator

import numpy as np

from doseplan.country.assumption import FROM_TABLES, ILLUSTRATIVE, Assumption, named
from doseplan.country.reports import Reports
from doseplan.country.state import Epidemic, generations_of, people_of
from doseplan.inference.forecast_error import ForecastErrors, typical_drift
from doseplan.inference.observation import Reporting
from doseplan.model.equations import Scenario
from doseplan.scenario.estimation import Estimation

_STEPS = {"regional_sd", "national_sd", "regional_pull", "national_pull"}
_MEANING = "weekly steps of transmission in a stress test"
_TOO_SHORT = "too little history to fit it"


def drift_assumptions(
    frame: Scenario, reports: Reports | None, epidemic: Epidemic, estimation: Estimation
) -> Iterator[Assumption]:
    """Yield the drift, fitted to past forecast errors if there is enough history, and otherwise typical."""
    generations, regions, people = generations_of(frame), frame.strata.regions, people_of(frame).sum(axis=1)
    if reports is None or epidemic.trend is None:
        steps = typical_drift(generations.generation_days).model_dump(include=_STEPS)
        yield Assumption("drift", steps, ILLUSTRATIVE, f"{_MEANING}; {_TOO_SHORT}")
        return
    per_case = frame.strata.per_region(estimation.infections_per_case, "estimation.infections_per_case")
    susceptible = np.maximum(1 - per_case * (reports.earlier + reports.counts.cumsum(axis=0)) / people, 0.1)
    delay_days = Reporting.of(generations, frame.strata, estimation).delay_days
    errors = ForecastErrors(
        reports.believed(estimation).counts, reports.earlier, susceptible, people, delay_days, generations, estimation
    )
    origin = FROM_TABLES if errors.past else ILLUSTRATIVE
    how = f"fitted to the errors of {len(errors.past)} earlier forecasts" if errors.past else _TOO_SHORT
    yield Assumption("drift", errors.drift().model_dump(include=_STEPS), origin, f"{_MEANING}; {how}")
    meaning = "how far the logarithm of the number infected on day 0 is off"
    yield Assumption("drift.start_sd", named(regions, epidemic.trend.level_sd.round(4)), FROM_TABLES, meaning)
    for name, (sd, fade_days) in errors.shared(epidemic.trend).items():
        meaning = f"how far the forecast of {name} is off in all regions at once; {how}"
        yield Assumption(f"drift.shared.{name}.sd", named(regions, sd.round(5)), origin, meaning)
        yield Assumption(f"drift.shared.{name}.fade_days", fade_days, FROM_TABLES, "as that forecast does")
