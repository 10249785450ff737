"""An ensemble of future reports: a damped trend for the total, and apart from it each region's share.

The total follows a damped trend. Each member has a weekly mean `T` and a growth `g`:

    g[t] = phi g[t-1] + sigma sqrt(7 / generation_days) normal
    T[t] = T[t-1] eta exp(g[t] - (its reports since the forecast's date) / (25 K))

The factor `eta` has the mean 1 and the variance `a + b / T`, so chance matters most where cases are few. Growth slows
to nothing at the member's ceiling `K`, whose median is 11 times today's level after two more weeks of any growth.

A region's share `s` has its own damped trend and chance. A share above the region's share of the people, `p`, slowly
declines, and every region gets cases from those that it has contact with, in the proportions `w`:

    s[r] <- s[r] eta[r] exp(g[r]) (1 + s[r] / p[r])^-rho + m p[r] sum_j w[r,j] s[j] / p[j]

The shares are then scaled to add up to 1, so they never move the total. No region falls by more than a factor e in a
generation, or uses over 90% of the reports that its susceptible people could give. A report is Poisson around that
mean, times factors for clustering and for changes in reporting.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from doseplan.errors import InputError
from doseplan.inference.count_filter import TINY, Belief, Blocks, Geography, Motion, fit_shares, fit_total
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats

HISTORY_WEEKS = 52
"""Only the last so many weeks of the counts are read."""

_FEW_REGIONS, _POOLS = 120, 4
_SHARE_OF_ROOM = 0.9
_CEILING = 11.0
"""Growth stops at this multiple of the trend's value in two weeks, so that no few members rule the mean."""
_POOL_WEEKS = 25.0
"""So many weeks at the ceiling would lower the growth by 1 a week, as the people at risk are used up."""
_REPORTING_STEP, _REPORTING_PERSISTENCE = 0.06, 0.9
"""Each member reports a share of cases that drifts from today's, as far as such weekly steps would take it."""


@dataclass(frozen=True)
class CountForecast:
    """Equally likely futures of the reports. Any first 16, 32 or 64 members are a fair sample of them."""

    expected: Floats
    """The smooth mean of reports, (member, week, region). Week 0 is the 7 days after the last row of the counts."""
    level: Floats
    """The mean reports a week in the 7 days up to the last row, (member, region)."""
    noise_of: Callable[[int], Floats]
    """Returns a member's passing factors of reporting and clustering, with a mean of 1, (week, region)."""

    @property
    def noise(self) -> Floats:
        """Every member's, (member, week, region)."""
        return np.array(list(map(self.noise_of, range(len(self.expected)))))

    def reports(self, rng: np.random.Generator) -> Floats:
        """Return whole counts, (member, week, region), that are Poisson with the mean `expected * noise`.

        Each count inverts one random number, so that a change in one mean changes no other count.
        """
        mean = (self.expected * self.noise).ravel()
        normal = rng.standard_normal(mean.size)
        # Above a mean of 30, the Cornish-Fisher expansion is all but exact.
        counts = np.maximum(np.round(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6), 0)
        at = np.flatnonzero(mean < 30)
        left, chance = ndtr(normal[at]), np.exp(-mean[at])
        for count in range(100):
            if not at.size:
                break
            counts[at] = count
            more = left > chance
            at, left = at[more], (left - chance)[more]
            chance = chance[more] * mean[at] / (count + 1)
        return counts.reshape(self.expected.shape)


def forecast_counts(
    counts: Floats,
    people: Floats,
    generation_days: float,
    weeks: int,
    members: int,
    *,
    sources: Floats | None = None,
    room: Floats | None = None,
    period_days: float = 1,
    seed: int = 0,
    is_pooled: bool = False,
) -> CountForecast:
    """Return a forecast of the reports of the next `weeks` weeks. Its random numbers do not depend on the counts.

    `counts` is new reports by (day, region), with NaN for missing. A report of several days is spread evenly over
    them, and `period_days` is how many it usually covers. `people` is (region,). `sources` is (region, region), whom
    a region's outside contacts are with, in rows that sum to 1; by default they are with all others, by size. `room`
    is (region,), the most reports that the susceptible people could still give; by default one for each person.
    No member uses over 90% of the room, and none falls by more than a factor e in a generation unless its room is too
    small for that.

    If `is_pooled`, the result has only a few members, each the mean of like totals, and chance moves no share. Their
    mean is then nearly that of all the members, at a small part of the cost.
    """
    blocks, late_weeks = _blocks(counts, period_days)
    generation_weeks = generation_days / WEEK_DAYS
    fall = float(np.exp(-1 / generation_weeks))
    geography = _geography(people, sources)
    national = _Draws(np.random.default_rng([seed, 2]), members)
    belief, motion = fit_total(blocks, geography.size, generation_weeks)
    # A trend is not carried far across a gap in the reports, as nothing has borne it out.
    belief = belief.later(motion, late_weeks, belief.mean * np.exp(np.minimum(belief.rise(motion, late_weeks), 3)))
    totals, total_noise = _totals(belief, motion, fall, weeks, national)
    belief, motion = fit_shares(blocks, geography, generation_weeks)
    shares = geography.shares_after(belief.mean, belief.rise(motion, late_weeks), motion, late_weeks)
    belief = belief.later(motion, late_weeks, shares * belief.mean.sum())
    if is_pooled:
        pools = np.array_split(totals.sum(axis=(0, 2)).argsort(), min(_POOLS, members))
        totals, members = np.stack([totals[:, pool].mean(axis=1) for pool in pools], axis=1), len(pools)
        total_noise, regional = np.ones((weeks, members, 1)), np.zeros((2 + 3 * weeks, members, 1))
        belief = replace(belief, variance=TINY + 0 * belief.variance)
        motion = replace(motion, wander=0 * motion.wander, offspring=0 * motion.offspring)
    else:
        regional = _regional_draws(seed, members, len(people), weeks)

    paths = _shared_out(totals, belief, motion, geography, fall, regional)
    level = next(paths)
    expected = np.empty((members, weeks, len(people)))
    left = np.maximum(_SHARE_OF_ROOM * (people if room is None else room), TINY)
    for week, mean in enumerate(paths):
        # A smooth minimum with the most that can still be followed by the fastest fall.
        near = np.square(mean / ((1 - fall) * left))
        expected[:, week] = mean = np.maximum(mean / np.sqrt(np.sqrt(1 + near * near)), TINY**2)
        left = np.maximum(left - mean, TINY**2)
    return CountForecast(expected, level, partial(_noise, expected, total_noise, motion, regional[4::3].copy()))


def _noise(expected: Floats, total_noise: Floats, motion: Motion, draws: Floats, member: int) -> Floats:
    """Return a member's noise, given the total's with shape (week, member, 1), and each week's `draws`."""
    mean = expected[member]
    own = _gamma(motion.noise + motion.clumping / (mean + 0.1), (-1) ** member * draws[:, member // 2])
    # The regions' own noise leaves the total alone, unless that is a handful of cases, which could not offset it.
    return np.asarray(own * (total_noise[:, member] * (_sum(mean) + 5) / (_sum(mean * own) + 5)))


def _regional_draws(seed: int, members: int, regions: int, weeks: int) -> Floats:
    """Return standard normal draws for every other member, with shape (draw, member, region).

    The first two are for the start. Each week then has three: for the turn of growth, the lasting step and the noise.
    So the draws of a shorter forecast are the first of a longer one's.
    """
    return np.random.default_rng([seed, 3]).standard_normal((2 + 3 * weeks, (members + 1) // 2, regions))


def _mirrored(half: Floats, members: int) -> Floats:
    """Return draws for all members from those of every other one, so that each odd member mirrors the one before."""
    return np.stack([half, -half], axis=1).reshape(-1, half.shape[1])[:members]


def _blocks(counts: Floats, period_days: float) -> tuple[Blocks, float]:
    """Return the reports by week or by longer period, and the weeks from the last one's middle to the last week's."""
    counts = counts[-HISTORY_WEEKS * WEEK_DAYS :]
    reported = np.flatnonzero(~np.isnan(counts).all(axis=1))
    if not reported.size:
        raise InputError(f"There is no report in the last {HISTORY_WEEKS} weeks to forecast from.")
    days = max(WEEK_DAYS, round(period_days))
    late_days = len(counts) - 1 - reported[-1] + (days - WEEK_DAYS) / 2
    counts = np.maximum(counts[reported[0] : reported[-1] + 1], 0)
    whole = np.pad(counts, ((-len(counts) % days, 0), (0, 0)), constant_values=np.nan).reshape(
        -1, days, counts.shape[1]
    )
    weeks_reported = (~np.isnan(whole)).sum(axis=1) / WEEK_DAYS
    return Blocks(np.nansum(whole, axis=1), weeks_reported, days / WEEK_DAYS), float(late_days / WEEK_DAYS)


def _geography(people: Floats, sources: Floats | None) -> Geography:
    size = np.maximum(people / people.sum(), TINY)
    if sources is None:
        others = size * (1 - np.eye(len(size)))
        sources = others / np.maximum(_sum(others), TINY)
    # A region's people meet the cases per person of its sources.
    spread = (size[:, None] * sources / size).T
    if len(size) <= _FEW_REGIONS:
        return Geography(size, spread, np.zeros(len(size)))
    # Most entries are just what comes from anywhere. Without that part, and its rounding, the matrix is sparse.
    anywhere = spread.min(axis=0, where=~np.eye(len(size), dtype=bool), initial=np.inf)
    rest = spread - anywhere
    return Geography(size, sparse.csr_array(rest * (np.abs(rest) > 1e-12 * anywhere)), anywhere)


@dataclass(frozen=True)
class _Draws:
    """Standard normal draws with a row for each member, balanced so that the first members are a fair sample."""

    rng: np.random.Generator
    members: int

    def normal(self, width: int) -> Floats:
        """Return draws in which each odd member mirrors the one before."""
        return _mirrored(self.rng.standard_normal(((self.members + 1) // 2, width)), self.members)

    def stratified(self, width: int) -> Floats:
        """Return draws from Sobol's sequence, (width, member, 1), for the few that matter most."""
        from scipy.stats import qmc  # slow to import, and only a forecast needs it

        points = qmc.Sobol(width, rng=self.rng).random_base2((self.members - 1).bit_length())
        return np.asarray(ndtri(points[: self.members].T[:, :, None] + 2.0**-31))


def _start(belief: Belief, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return each member's mean, and its departure from the believed growth, from two standard normal draws."""
    tie = np.clip(belief.covariance / np.sqrt(belief.variance * belief.growth_variance), -1, 1)
    mean = belief.mean * _lognormal(belief.variance, tie * first + np.sqrt(1 - tie**2) * second)
    return mean, np.sqrt(belief.growth_variance) * first


def _totals(belief: Belief, motion: Motion, fall: float, weeks: int, draws: _Draws) -> tuple[Floats, Floats]:
    """Return the mean total of the last week and each to come, (1 + week, member, 1), and the noise of the latter."""
    of_growth, of_level, of_unrest, of_reporting = draws.stratified(4)
    total, departure = _start(belief, of_growth, of_level)
    # Members differ in how much their growth changes, as outbreaks have calm spells and sudden turns.
    # Mirrored members share it, so that their turns still cancel.
    unrest = np.exp(0.35 * of_unrest[np.arange(draws.members) // 2])
    growth = belief.growth + unrest * departure
    trend = belief.mean * np.exp(np.clip(2 * belief.growth, 0, 6))
    ceiling = _CEILING * (trend + 1)
    totals, noise, used = [total], [], np.zeros_like(total)
    for week in range(1, weeks + 1):
        turn, step, passing = draws.normal(3).T[:, :, None]
        growth = motion.persistence * growth + unrest * np.sqrt(motion.turning) * turn
        change = np.exp(np.minimum(growth - used / (_POOL_WEEKS * ceiling), 3))
        change *= _lognormal(motion.wander + motion.offspring / (total + 0.3), step)
        change /= 1 + total / ceiling * np.maximum(change - 1, 0)
        total = np.maximum(total * np.maximum(change, fall), TINY)
        used = used + total
        totals.append(total)
        drift = _REPORTING_STEP**2 * (1 - _REPORTING_PERSISTENCE ** (2 * week)) / (1 - _REPORTING_PERSISTENCE**2)
        noise.append(
            _lognormal(motion.noise + motion.clumping / (total + 0.3), passing) * _lognormal(drift, of_reporting)
        )
    return np.array(totals), np.array(noise)


def _shared_out(
    totals: Floats, belief: Belief, motion: Motion, geography: Geography, fall: float, draws: Floats
) -> Iterator[Floats]:
    """Yield each week's means, (member, region), which add up to its totals. See `_regional_draws` for the `draws`."""
    normal = partial(_mirrored, members=totals.shape[1])
    mean, departure = _start(belief, normal(draws[0]), normal(draws[1]))
    mean, growth = totals[0] * mean / _sum(mean), belief.growth + departure
    yield mean
    for total, turn, step in zip(totals[1:], draws[2::3], draws[3::3], strict=False):
        growth = motion.persistence * growth + np.sqrt(motion.turning) * normal(turn)
        aim = total * geography.shares_after(mean, growth, motion)
        aim *= _lognormal(motion.wander + motion.offspring / (aim + 0.3), normal(step))
        # Each region keeps what its fastest fall leaves, and the rest of the total goes by the aims above that.
        kept = fall * mean
        above = np.maximum(aim * (total / _sum(aim)) - kept, TINY * mean)
        mean = kept + above * (np.maximum(total - _sum(kept), 0) / _sum(above))
        yield mean


def _sum(by_region: Floats) -> Floats:
    return np.asarray(by_region.sum(axis=-1, keepdims=True))


def _lognormal(variance: Floats | float, normal: Floats) -> Floats:
    """Return lognormal factors with a mean of 1 and a variance, from standard normal draws."""
    spread = np.log1p(variance)
    return np.asarray(np.exp(np.sqrt(spread) * normal - spread / 2))


def _gamma(variance: Floats, normal: Floats) -> Floats:
    """Return gamma factors in the same way, by Wilson and Hilferty's cube, which holds up to a variance of about 4."""
    variance = np.minimum(variance, 4)
    root = np.maximum(1 - variance / 9 + normal * np.sqrt(variance) / 3, 0.01)
    return np.asarray(root * root * root)
