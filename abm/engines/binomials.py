"""Binomial draws for many replicates at once.

The loops have no branch and call no library function, so the compiler turns each into vector instructions that handle
several replicates at a time. That is why the logarithm, the exponential and the normal quantile are written out.
"""

import math

import numpy as np

from doseplan.abm.draws import minus_log, polynomial
from doseplan.abm.jit import helper, kernel
from doseplan.scenario.schema import Floats

WORK_ROWS = 3
_EXACT_BELOW_VARIANCE = 20.0
_NEGLIGIBLE_MASS, _COUNTS_PER_PASS = 1e-26, 4
# Acklam's rational approximations of the normal quantile, accurate to 1e-9.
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
_HALVINGS, _LARGEST_HAZARD = 7, 56.0
"""The least probability of 0 in an exact draw is 2**-80, which is above exp(-56) and is not negligible."""


@helper
def _least(first: float, second: float) -> float:
    """Return the smaller number. `min` takes several more instructions, to allow for NaN."""
    return first if first < second else second


@helper
def _fill_normal_quantiles(chances: Floats, quantiles: Floats) -> None:
    """Fill `quantiles` with those of the standard normal distribution. The few in its tails are done one by one."""
    for lane in range(len(chances)):
        centred = chances[lane] - 0.5
        square = centred * centred
        quantiles[lane] = centred * polynomial(_CENTRE_ABOVE, square) / polynomial(_CENTRE_BELOW, square)
    for lane in range(len(chances)):
        if abs(chances[lane] - 0.5) > 0.47575:
            far = math.sqrt(2 * minus_log(min(chances[lane], 1 - chances[lane])))
            size = polynomial(_TAIL_ABOVE, far) / polynomial(_TAIL_BELOW, far)
            quantiles[lane] = math.copysign(size, chances[lane] - 0.5)


@helper
def _chance_in_a_slice(hazard: float) -> float:
    """Return 1 - exp(-x), where x is the hazard halved `_HALVINGS` times, and so is small enough for a short series."""
    x = _least(hazard, _LARGEST_HAZARD) * 0.5**_HALVINGS
    return x * polynomial(_EXPONENTIAL_SERIES, -x)


@helper
def chance_of(hazard: float) -> float:
    """Return 1 - exp(-hazard). If the chance in some time is c, that in twice the time is c (2 - c)."""
    chance = _chance_in_a_slice(hazard)
    for _ in range(_HALVINGS):
        chance *= 2 - chance
    return chance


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
        given, drawn = chance[lane], luck[lane]
        rare[lane] = share = _least(given, 1 - given)
        luck[lane] = drawn = 1 - drawn if given > 0.5 else drawn
        mean = trials[lane] * share
        is_large = mean * (1 - share) >= _EXACT_BELOW_VARIANCE
        approximate += is_large
        # The probability of 0 is at least 1 - mean, so the common case of a count of 0 needs no more work.
        exact += (drawn > 1 - mean) > is_large
    if approximate:
        _fill_normal_quantiles(luck, counts)
        for lane in range(len(trials)):
            # This is the Cornish-Fisher expansion up to skewness. Rounding adds a variance of 1/12 and the skew term
            # adds skew**2 / 18, so both are subtracted beforehand.
            mean, skew, z = trials[lane] * rare[lane], 1 - 2 * rare[lane], counts[lane]
            variance = mean * (1 - rare[lane])
            spread = math.sqrt(abs(variance - 1 / 12 - skew * skew * (1 / 18)))
            count = np.floor(mean + spread * z + skew * (z * z - 1) * (1 / 6) + 0.5)
            counts[lane] = count if (variance >= _EXACT_BELOW_VARIANCE) & (count > 0) else 0.0
    else:
        for lane in range(len(trials)):
            counts[lane] = 0.0
    # The probability of 0 is exp(trials log(1 - p)), and -log(1 - p) = 2 artanh(p / (2 - p)). Two short loops are
    # quicker than one long one, since the processor can then overlap more of their turns.
    for lane in range(len(trials) if exact else 0):
        ratio, odds[lane] = rare[lane] / (2 - rare[lane]), rare[lane] / (1 - rare[lane])
        mass[lane] = trials[lane] * ratio * polynomial(_LOGARITHM_SERIES, ratio * ratio)
    for lane in range(len(trials) if exact else 0):
        mean, none = trials[lane] * rare[lane], 1 - _chance_in_a_slice(mass[lane])
        for _ in range(_HALVINGS):
            none *= none
        is_exact = mean * (1 - rare[lane]) < _EXACT_BELOW_VARIANCE
        mass[lane], luck[lane] = none, luck[lane] if is_exact & (luck[lane] > 1 - mean) else 0.0
    # Subtract each count's probability in turn, a few counts to a pass over the lanes, until the luck is used up. Far
    # in the tail, stop even if rounding has left some over.
    first = 0.0
    while exact:
        exact = 0
        for lane in range(len(trials)):
            left, probability, count = luck[lane], mass[lane], counts[lane]
            for more in range(_COUNTS_PER_PASS):
                left -= probability
                count += 1.0 if left > 0 else 0.0
                probability *= odds[lane] * (trials[lane] - (first + more)) * (1 / (first + more + 1))
            goes_on = (left > 0) & (probability > _NEGLIGIBLE_MASS)
            luck[lane], mass[lane], counts[lane] = left if goes_on else 0.0, probability if goes_on else 0.0, count
            exact += goes_on
        first += _COUNTS_PER_PASS
    for lane in range(len(trials)):
        rarer = _least(counts[lane], trials[lane])
        counts[lane] = trials[lane] - rarer if chance[lane] > 0.5 else rarer
