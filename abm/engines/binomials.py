"""Binomial draws, which work on lanes (see `lanes.py`).

No library function does, which is why the logarithm, the exponential and the normal quantile are written out.
"""

import math

from doseplan.abm.draws import minus_log, uniform
from doseplan.abm.jit import inlined
from doseplan.abm.lanes import floor, is_any, polynomial, square_root, where

_EXACT_BELOW_VARIANCE = 20.0
_NEGLIGIBLE_MASS, _COUNTS_PER_PASS = 1e-26, 6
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


@inlined
def _normal_quantile(chance: float) -> float:
    """Return a quantile of the standard normal distribution."""
    centred = chance - 0.5
    square, is_in_tail = centred * centred, abs(centred) > 0.47575
    quantile = centred * polynomial(_CENTRE_ABOVE, square) / polynomial(_CENTRE_BELOW, square)
    if not is_any(is_in_tail):
        return quantile
    far = square_root(2 * minus_log(min(chance, 1 - chance)))
    lower = polynomial(_TAIL_ABOVE, far) / polynomial(_TAIL_BELOW, far)
    return where(is_in_tail, where(centred < 0, lower, -lower), quantile)


@inlined
def _chance_in_a_slice(hazard: float) -> float:
    """Return 1 - exp(-x), where x is the hazard halved `_HALVINGS` times, and so is small enough for a short series."""
    x = min(hazard, _LARGEST_HAZARD) * 0.5**_HALVINGS
    return x * polynomial(_EXPONENTIAL_SERIES, -x)


@inlined
def chance_of(hazard: float) -> float:
    """Return 1 - exp(-hazard). If the chance in some time is c, that in twice the time is c (2 - c)."""
    chance = _chance_in_a_slice(hazard)
    for _ in range(_HALVINGS):
        chance *= 2 - chance
    return chance


@inlined
def how_many(people: float, chance: float, key: int, draw: int, is_expected: bool) -> float:
    """Return to how many of the people something happens, by draw number `draw` of a key, or else on average."""
    return people * chance if is_expected else binomial(people, chance, uniform(key, draw))


@inlined
def binomial(trials: float, chance: float, luck: float) -> float:
    """Return the quantile of a binomial distribution at the uniform draw `luck`.

    Inverting the distribution means that close parameters give close counts for the same luck, which keeps policies
    paired. A quantile is exact below a variance of 20, and a skew-corrected normal approximation from there on.
    """
    # The rarer of success and failure is counted, so `rare` is at most a half.
    rare, luck = min(chance, 1 - chance), where(chance > 0.5, 1 - luck, luck)
    mean = trials * rare
    variance, count = mean * (1 - rare), 0.0
    is_large = variance >= _EXACT_BELOW_VARIANCE
    if is_any(is_large):
        # This is the Cornish-Fisher expansion up to skewness. Rounding adds a variance of 1/12 and the skew term adds
        # skew**2 / 18, so both are subtracted beforehand.
        skew, z = 1 - 2 * rare, _normal_quantile(luck)
        spread = square_root(abs(variance - 1 / 12 - skew * skew * (1 / 18)))
        count = where(is_large, max(floor(mean + spread * z + skew * (z * z - 1) * (1 / 6) + 0.5), 0.0), 0.0)
    # The probability of 0 is at least 1 - mean, so the common case of a count of 0 needs no more work.
    is_exact = (variance < _EXACT_BELOW_VARIANCE) & (luck > 1 - mean)
    if is_any(is_exact):
        count += _exact_count(trials, rare, where(is_exact, luck, 0.0))
    count = min(count, trials)
    return where(chance > 0.5, trials - count, count)


@inlined
def _exact_count(trials: float, rare: float, luck: float) -> float:
    """Return the quantile by subtracting each count's probability in turn, until the luck is used up."""
    # The probability of 0 is exp(trials log(1 - p)), and -log(1 - p) = 2 artanh(p / (2 - p)).
    ratio, odds = rare / (2 - rare), rare / (1 - rare)
    probability = 1 - _chance_in_a_slice(trials * ratio * polynomial(_LOGARITHM_SERIES, ratio * ratio))
    for _ in range(_HALVINGS):
        probability *= probability
    count = tried = 0.0
    while True:
        for _ in range(_COUNTS_PER_PASS):
            luck -= probability
            count += where(luck > 0, 1.0, 0.0)
            probability *= odds * (trials - tried) * (1 / (tried + 1))
            tried += 1
        # Far in the tail, stop even if rounding has left some luck over.
        goes_on = (luck > 0) & (probability > _NEGLIGIBLE_MASS)
        if not is_any(goes_on):
            return count
        luck, probability = where(goes_on, luck, 0.0), where(goes_on, probability, 0.0)
