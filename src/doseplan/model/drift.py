"""How far transmission may wander from its forecast."""

import numpy as np
from scipy.special import ndtri

from doseplan.model.schema import Amount, Floats, Settings, Share

DRIFT_DAYS = 7
"""How long each multiplier lasts."""


class Drift(Settings):
    """The logarithm of transmission takes a weekly step, in each region and in all of them together."""

    regional_sd: Amount = 0.0
    national_sd: Amount = 0.0
    regional_pull: Share = 0.0
    """The share of the distance from the forecast that is undone each week."""
    national_pull: Share = 0.0

    def multipliers(self, regional_luck: Floats, national_luck: Floats, scale: Floats) -> Floats:
        """Per week and region, from uniform draws per week and region and per week. `scale` is per region."""
        regional = _wander(self.regional_sd * ndtri(regional_luck), self.regional_pull)
        national = _wander(self.national_sd * ndtri(national_luck), self.national_pull)
        multipliers: Floats = np.exp(scale * (regional + national[:, None]))
        return multipliers

    def covariances(self, weeks: int) -> tuple[Floats, Floats]:
        """Between weeks, of the regional and of the national part of the logarithm."""
        regional = self.regional_sd * _wander(np.eye(weeks), self.regional_pull)
        national = self.national_sd * _wander(np.eye(weeks), self.national_pull)
        return regional @ regional.T, national @ national.T


def summed_variance(pull: float, weeks: int) -> Floats:
    """For steps of size 1, the variance of the logarithm's running sum in the middle of each week."""
    effect = _wander(np.eye(weeks), pull)
    variance: Floats = ((effect.cumsum(axis=0) - effect / 2) ** 2).sum(axis=1)
    return variance


def _wander(steps: Floats, pull: float) -> Floats:
    path = steps.copy()
    for week in range(1, len(path)):
        path[week] += (1 - pull) * path[week - 1]
    return path
