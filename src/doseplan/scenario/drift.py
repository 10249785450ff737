"""Drift: the random departure of transmission from its forecast."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from doseplan.scenario.schema import Amount, Amounts, Floats, Number, Positive, Settings, Share, TextKeys
from doseplan.scenario.strata import DEFAULT, Strata

DRIFT_DAYS = 7
"""The days for which each multiplier of transmission lasts. That is the "week" of this module."""


def fading(days: float | None, weeks: int) -> Floats:
    """Return the mean of exp(-t / days) over each week, with shape (week, 1). It is 1 if `days` is None."""
    edges = DRIFT_DAYS * np.arange(weeks + 1.0)[:, None]
    return np.ones((weeks, 1)) if days is None else -np.diff(np.exp(-edges / days), axis=0) * days / DRIFT_DAYS


class SharedError(Settings):
    """An error of the forecast that hits all regions at once, scaled by a single standard normal draw."""

    sd: Annotated[dict[str, Number], TextKeys]
    """By region, the change in the logarithm of transmission on day 0 when that draw is 1. It may be negative."""
    fade_days: Positive | None = None
    """The error shrinks as exp(-day / fade_days). With None it lasts."""


class Drift(Settings):
    """Weekly random steps in the logarithm of transmission, one for each region and one for all of them together.

    Each part follows x[week] = (1 - pull) x[week - 1] + sd z, where z is a standard normal draw.
    """

    regional_sd: Amount = 0.0
    national_sd: Amount = 0.0
    regional_pull: Share = 0.0
    """The share of the distance from the forecast that is undone each week."""
    national_pull: Share = 0.0
    start_sd: Amounts = 0.0
    """By region, the standard deviation of the logarithm of the number who are infected on day 0."""

    shared: dict[str, SharedError] = Field(default_factory=dict)
    """Errors by name. Unlike independent steps they do not cancel over many regions, so they decide a gain's range."""

    def shared_errors(self, strata: Strata, weeks: int) -> Floats:
        """Return the change in log transmission when each error's draw is 1, with shape (error, week, region)."""
        errors = [
            fading(each.fade_days, weeks) * strata.per_region({DEFAULT: 0.0, **each.sd}, f"drift.shared.{name}.sd")
            for name, each in self.shared.items()
        ]
        return np.reshape(errors, (len(errors), weeks, len(strata.regions)))

    def multipliers(self, regional_luck: Floats, national_luck: Floats, shared: Floats, scale: Floats) -> Floats:
        """Return the multipliers of transmission, with shape (..., week, region).

        `regional_luck` is uniform draws and `shared` is the sum of the shared errors as drawn, both with that shape.
        `national_luck` has the shape (..., week, 1). `scale` multiplies each region's logarithm.
        """
        regional = _autoregressive_path(self.regional_sd * ndtri(regional_luck), self.regional_pull) + shared
        national = _autoregressive_path(self.national_sd * ndtri(national_luck), self.national_pull)
        multipliers: Floats = np.exp(scale * (regional + national))
        return multipliers

    def covariances(self, weeks: int) -> tuple[Floats, Floats]:
        """Return the covariances of the logarithm's regional and national parts, each with shape (week, week)."""
        regional = self.regional_sd * _autoregressive_path(np.eye(weeks), self.regional_pull)
        national = self.national_sd * _autoregressive_path(np.eye(weeks), self.national_pull)
        return regional @ regional.T, national @ national.T


def summed_variance(pull: float, weeks: int) -> Floats:
    """Return the variance of the logarithm's running sum at each midweek, for steps with a variance of 1."""
    effect = _autoregressive_path(np.eye(weeks), pull)
    variance: Floats = ((effect.cumsum(axis=0) - effect / 2) ** 2).sum(axis=1)
    return variance


def _autoregressive_path(steps: Floats, pull: float) -> Floats:
    """Return path[week] = steps[week] + (1 - pull) x path[week - 1], for steps with shape (..., week, column)."""
    path = steps.copy()
    for week in range(1, path.shape[-2]):
        path[..., week, :] += (1 - pull) * path[..., week - 1, :]
    return path
