"""Forecasts each region's growth from the trend in its reports, and finds the transmission that gives that growth."""

import numpy as np

from doseplan.inference.generations import Generations, at_risk_by_flow
from doseplan.inference.trend import Trend
from doseplan.model.equations import Equations
from doseplan.scenario.drift import fading
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

_WIDEST_GAP = 2.0
"""The largest gap in log incidence that counts, so that a region with next to no cases is not forecast to surge."""
_CASES_OF_AN_OUTBREAK = 1.0
"""A region with this many reports in the window counts as half in the outbreak, and one with none as outside it."""
_LEAST_LOCAL_SHARE = 0.25
"""However many infections travel explains, transmission is at least this share of what it would be without travel."""


def regional_signals(trend: Trend, people: Floats, estimation: Estimation) -> dict[str, tuple[Floats, float | None]]:
    """Return the two signals from which regions are forecast to grow faster or slower than the nation.

    `growth` is the amount by which a region is growing faster now. `levelling` pulls its incidence toward that of the
    regions in the outbreak; those outside it neither pull nor are pulled. With `burnout` it also pulls down the regions
    that have had most cases, and with `crowding` it pulls up the large ones. Each is a pair: the extra growth per day,
    with shape (region,), and the time constant in days with which it fades. `people` has the shape (region,).
    """
    in_outbreak = trend.cases_seen / (trend.cases_seen + _CASES_OF_AN_OUTBREAK)

    def gap_in(values: Floats) -> Floats:
        level = np.log(values)
        gap: Floats = level - np.average(level, weights=people * (in_outbreak + 1e-9))
        return np.clip(gap, -_WIDEST_GAP, _WIDEST_GAP)

    gap = in_outbreak * gap_in(trend.cases_per_day / people)
    gap += estimation.burnout * gap_in(trend.cases_ever / people) - estimation.crowding * gap_in(people)
    return {
        "growth": (trend.growth - trend.national_growth, estimation.fade_days),
        "levelling": (-gap / estimation.levelling_days, estimation.levelling_days),
    }


def weekly_growth(trend: Trend, people: Floats, estimation: Estimation, weeks: int) -> Floats:
    """Return the forecast growth per day, with shape (week, region), if immunity stayed as it is at the start.

    The national rate fades toward zero, each region's rate fades toward the national one, and gaps in incidence narrow.
    """
    own, levelling = (size * fading(days, weeks) for size, days in regional_signals(trend, people, estimation).values())
    growth: Floats = (
        trend.national_growth * fading(estimation.national_fade_days, weeks) + own + estimation.levelling * levelling
    )
    return growth


def multipliers_for(equations: Equations, state: Floats, infections: Floats, growth: Floats) -> Floats:
    """Return the multipliers of exposure, with shape (week, region), under which infections grow as forecast.

    `infections` are those a day at the start, with shape (stratum,), and `growth` has the shape of the result. The
    people at risk stay as they are in `state`. Each week's multiplier is those infections, divided by the ones that the
    infected of all regions would cause at a multiplier of 1 and that week's growth. What travel does once the regions
    have moved apart is left to the equations.
    """
    strata, generations = equations.strata, Generations(equations, state, infections)
    at_risk, level = at_risk_by_flow(equations, state).sum(axis=0), strata.by_region(infections)
    multipliers = []
    for rate in growth:
        pressure = equations.pressure(generations.people(rate))
        caused_at_home = strata.by_region(at_risk * (equations.transmission.local @ pressure))
        caused = strata.by_region(at_risk * (equations.mixing @ (pressure * strata.from_regions(level))))
        alone = 1 / np.maximum(caused_at_home, 1e-300)
        with_travel = np.divide(level, caused, out=alone.copy(), where=level * caused > 0)
        multipliers.append(np.maximum(with_travel, _LEAST_LOCAL_SHARE * alone))
    return np.array(multipliers)
