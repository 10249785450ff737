"""Distributions for scenario numbers that are not known."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from doseplan.scenario.schema import Floats, Number, Positive, Settings

_NEEDS = {
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "gamma": ("mean", "sd"),
}


class Distribution(Settings):
    """The distribution of one uncertain number.

    `mean` and `sd` are those of the value itself, even for a lognormal, before any `low` and `high` truncate it.
    """

    distribution: Literal["uniform", "triangular", "normal", "lognormal", "beta", "gamma"]
    low: Number | None = None
    high: Number | None = None
    mode: Number | None = None
    mean: Number | None = None
    sd: Positive | None = None
    relative: bool = False
    """Whether the draw multiplies the scenario's value instead of replacing it."""
    per_region: bool = False
    """Whether each region has a draw of its own."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needs = _NEEDS[self.distribution]
        given = {name for name in ("mode", "mean", "sd") if getattr(self, name) is not None}
        if any(getattr(self, name) is None for name in needs) or given - set(needs):
            raise ValueError(f"a {self.distribution} distribution takes {', '.join(needs)}")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high")
        if not math.isfinite(self.quantile(0.5)):
            raise ValueError(f"no {self.distribution} distribution has these values")
        return self

    @property
    def centre(self) -> float:
        """The stated mean, or the median if there is none or the distribution is truncated."""
        is_whole = self.low is None and self.high is None
        return self.mean if self.mean is not None and is_whole else self.quantile(0.5)

    def quantile(self, chance: float) -> float:
        """Return the value that a draw stays below with this chance, or NaN if no distribution has these settings."""
        return float(self.quantiles(np.array(chance)))

    def quantiles(self, chances: Floats) -> Floats:
        """Return the `quantile` of each of an array of chances."""
        try:
            family, shape = self._family()
        except (ValueError, ZeroDivisionError):
            return chances * math.nan
        bottom = 0.0 if self.low is None else family.cdf(self.low, *shape)
        top = 1.0 if self.high is None else family.cdf(self.high, *shape)
        return np.asarray(family.ppf(bottom + chances * (top - bottom), *shape)) if top > bottom else chances * math.nan

    def _family(self) -> tuple[Any, tuple[float, ...]]:
        """Return the SciPy distribution and its arguments. A lognormal, gamma or beta is matched to the mean and sd."""
        from scipy import stats  # slow to import, and seldom needed

        low, high, mode, mean, sd = (value or 0.0 for value in (self.low, self.high, self.mode, self.mean, self.sd))
        if self.distribution == "uniform":
            return stats.uniform, (low, high - low)
        if self.distribution == "triangular":
            return stats.triang, ((mode - low) / (high - low), low, high - low)
        if self.distribution == "normal":
            return stats.norm, (mean, sd)
        if self.distribution == "lognormal":
            variance = math.log1p((sd / mean) ** 2)
            return stats.lognorm, (math.sqrt(variance), 0.0, mean * math.exp(-variance / 2))
        if self.distribution == "gamma":
            return stats.gamma, ((mean / sd) ** 2, 0.0, sd**2 / mean)
        size = mean * (1 - mean) / sd**2 - 1
        return stats.beta, (mean * size, (1 - mean) * size)
