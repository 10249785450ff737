"""Binomial draws for many replicates at once.

The loops have no branch and call no library function, so the compiler turns each into vector instructions that handle
several replicates at a time. That is why the logarithm, the exponential and the normal quantile are written out.
"""

import math

import numpy as np

from doseplan.abm.draws import minus_log
from doseplan.abm.jit import helper, kernel
from doseplan.scenario.schema import Floats

WORK_ROWS = 3
_EXACT_BELOW_VARIANCE = 20.0
_NEGLIGIBLE_MASS = 1e-17
# The coefficients of polynomials have the highest power first. These four are Acklam's rational approximations of the
# normal quantile, accurate to 1e-9.
_CENTRE_ABOVE = (
    -39.69683028665376,
    220.9460984245205,
    -275.9285104469687,
    138.3577518672690,
    -30.66479806614716,
    2.506628277459239,
)
_CENTRE_BELOW = (-54.47609879822406, 161.5858368580409, -155.6989798598866, 66.80131188771972, -13.28068155288572, 1.0)
_TAIL_ABOVE = (
    -7.784894002430293e-3,
    -0.3223964580411365,
    -2.400758277161838,
    -2.549732539343734,
    4.374664141464968,
    2.938163982698783,
)
_TAIL_BELOW = (7.784695709041462e-3, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0)
# Taylor's series of (1 - exp(-x)) / x in -x, and of 2 artanh(r) / r in r**2.
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(power + 1) for power in range(10, -1, -1))
_LOGARITHM_SERIES = tuple(2 / (2 * power + 1) for power in range(12, -1, -1))
_HALVINGS, _LARGEST_HAZARD = 7, 40.0


@helper
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Return a polynomial in `x`, by Horner's rule."""
    value = coefficients[0]
    for power in range(1, len(coefficients)):
        value = value * x + coefficients[power]
    return value


@helper
def _normal_quantile(chance: float) -> float:
    """Return the standard normal's quantile at the probability `chance`."""
    centred, far = chance - 0.5, math.sqrt(2 * minus_log(min(chance, 1 - chance)))
    is_central = abs(centred) <= 0.47575
    above, below = _polynomial(_CENTRE_ABOVE, centred * centred), _polynomial(_CENTRE_BELOW, centred * centred)
    tail_above, tail_below = math.copysign(_polynomial(_TAIL_ABOVE, far), centred), _polynomial(_TAIL_BELOW, far)
    return (centred * above if is_central else tail_above) / (below if is_central else tail_below)


@helper
def _chance_in_a_slice(hazard: float) -> float:
    """Return 1 - exp(-x), where x is the hazard halved `_HALVINGS` times, and so is small enough for a short series."""
    x = min(hazard, _LARGEST_HAZARD) * 0.5**_HALVINGS
    return x * _polynomial(_EXPONENTIAL_SERIES, -x)


@helper
def chance_of(hazard: float) -> float:
    """Return 1 - exp(-hazard). If the chance in some time is c, that in twice the time is c (2 - c)."""
    chance = _chance_in_a_slice(hazard)
    for _ in range(_HALVINGS):
        chance *= 2 - chance
    return chance


@helper
def _chance_of_none(trials: float, chance: float) -> float:
    """Return (1 - chance)**trials for a chance up to a half, using -log(1 - p) = 2 artanh(p / (2 - p))."""
    ratio = chance / (2 - chance)
    none = 1 - _chance_in_a_slice(trials * ratio * _polynomial(_LOGARITHM_SERIES, ratio * ratio))
    for _ in range(_HALVINGS):
        none *= none
    return none


@kernel
def binomials(trials: Floats, chance: Floats, luck: Floats, work: Floats, counts: Floats) -> None:
    """Fill `counts` with the quantiles of binomial distributions at the uniform draws `luck`.

    Inverting the distribution means that close parameters give close counts for the same luck, which keeps policies
    paired. A quantile is exact below a variance of 20, and a skew-corrected normal approximation from there on. Every
    array has the shape (replicate,), but `work` has `WORK_ROWS` such rows. It and `luck` are overwritten.
    """
    # The rarer of success and failure is counted, so `rare` is at most a half.
    rare, mass, odds = work[0], work[1], work[2]
    approximate = exact = 0
    for lane in range(len(trials)):
        rare[lane] = max(min(chance[lane], 1 - chance[lane]), 0.0)
        luck[lane] = 1 - luck[lane] if chance[lane] > 0.5 else luck[lane]
        counts[lane] = 0.0
        mean = trials[lane] * rare[lane]
        is_large = mean * (1 - rare[lane]) >= _EXACT_BELOW_VARIANCE
        approximate += is_large
        # The probability of 0 is at least 1 - mean, so the common case of a count of 0 needs no more work.
        exact += (luck[lane] > 1 - mean) > is_large
    for lane in range(len(trials) if approximate else 0):
        # This is the Cornish-Fisher expansion up to skewness. Rounding adds a variance of 1/12 and the skew term adds
        # skew**2 / 18, so both are subtracted beforehand.
        mean, skew, z = trials[lane] * rare[lane], 1 - 2 * rare[lane], _normal_quantile(luck[lane])
        variance = mean * (1 - rare[lane])
        spread = math.sqrt(abs(variance - 1 / 12 - skew * skew * (1 / 18)))
        count = np.floor(mean + spread * z + skew * (z * z - 1) * (1 / 6) + 0.5)
        counts[lane] = max(count, 0.0) if variance >= _EXACT_BELOW_VARIANCE else 0.0
    for lane in range(len(trials) if exact else 0):
        mean, none = trials[lane] * rare[lane], _chance_of_none(trials[lane], rare[lane])
        mass[lane] = none if (luck[lane] > 1 - mean) > (mean * (1 - rare[lane]) >= _EXACT_BELOW_VARIANCE) else 0.0
        odds[lane] = rare[lane] / (1 - rare[lane])
    # Subtract each count's probability in turn. Far in the tail, stop even if rounding has left some luck over.
    count = 0.0
    while exact:
        exact, step = 0, 1 / (count + 1)
        for lane in range(len(trials)):
            goes_on = (luck[lane] > mass[lane]) & (mass[lane] > _NEGLIGIBLE_MASS)
            following = mass[lane] * (odds[lane] * (trials[lane] - count) * step)
            luck[lane] -= mass[lane]
            counts[lane] += 1.0 if goes_on else 0.0
            mass[lane] = following if goes_on else 0.0
            exact += goes_on
        count += 1
    for lane in range(len(trials)):
        rarer = min(counts[lane], trials[lane])
        counts[lane] = trials[lane] - rarer if chance[lane] > 0.5 else rarer
