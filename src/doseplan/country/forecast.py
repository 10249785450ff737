"""Forecasts the growth of each region's epidemic, week by week, from the trend in its case reports."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doseplan.country.reports import Trend
from doseplan.country.settings import Estimation
from doseplan.model.equations import Scenario
from doseplan.scenario.drift import fading
from doseplan.scenario.schema import Floats

_FASTEST_FALL_SHARE = 0.7
"""Without new infections, cases fall at the rate at which the longer stage empties. A forecast may reach this share."""
_WIDEST_GAP = 2.0
"""The largest gap in log incidence that counts, so that a region with next to no cases is not forecast to surge."""


@dataclass(frozen=True)
class Stages:
    """The mean days in each stage, with shape (region,). They tie a growth rate to a reproduction number."""

    latent_days: Floats
    infectious_days: Floats

    @classmethod
    def of(cls, scenario: Scenario, people: Floats) -> Self:
        """Return the scenario's durations, averaged over each region's `people`, with shape (region, group)."""
        means = (
            np.average(scenario.strata.per_stratum(days, f"disease.{key}").reshape(people.shape), 1, people)
            for key, days in (
                ("latent_days", scenario.disease.latent_days or 0.0),
                ("infectious_days", scenario.disease.infectious_days or 0.0),
            )
        )
        return cls(*means)

    def possible(self, growth: Floats) -> Floats:
        """Return the growth per day, raised wherever it is a faster fall than these stages allow."""
        return np.maximum(growth, -_FASTEST_FALL_SHARE / np.maximum(self.latent_days, self.infectious_days))

    def reproduction(self, growth: Floats) -> Floats:
        """Return the effective reproduction number at which an SEIR epidemic has this growth per day."""
        return (1 + growth * self.latent_days) * (1 + growth * self.infectious_days)

    def growth(self, reproduction: Floats) -> Floats:
        """Return the growth per day g that solves R = (1 + g x latent_days) (1 + g x infectious_days).

        The root of the quadratic is written in the form that also holds when there is no latent stage.
        """
        total, product = self.latent_days + self.infectious_days, self.latent_days * self.infectious_days
        growth: Floats = 2 * (reproduction - 1) / (total + np.sqrt(total**2 + 4 * product * (reproduction - 1)))
        return growth


def regional_signals(trend: Trend, people: Floats, estimation: Estimation) -> dict[str, tuple[Floats, float | None]]:
    """Return the two signals from which regions are forecast to grow faster or slower than the nation.

    `growth` is the amount by which a region is growing faster now. `levelling` pulls its incidence toward the national
    one. Each is a pair: the extra growth per day, with shape (region,), and the time constant in days with which it
    fades. `people` has the shape (region,).
    """
    level = np.log(trend.cases_per_day / people)
    gap = np.clip(level - np.average(level, weights=people), -_WIDEST_GAP, _WIDEST_GAP)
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
