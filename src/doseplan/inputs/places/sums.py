"""Finds the places whose figures are sums of other places' figures, at any level and in any order.

Small and round numbers add up by chance, and among many places some subset always does. So each search says why its
finding is unlikely to be chance.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from doseplan.inputs.places.listing import Place
from doseplan.inputs.places.spelling import is_code
from doseplan.scenario.schema import Floats, Ints

NEARLY_THE_SUM = (0.99, 1.03)
"""A published total may hold a few cases more than its parts, as not every case can be placed."""
_LEAST_SUM, _LEAST_BITS = 20, 12
"""A finding counts if chance would give it less than once in 2 to the power of those bits."""
_PATIENCE, _MOST_DATES = 6, 120


def adds_up(own: Floats, parts: Floats) -> bool:
    """Return whether figures with shape (date,) are about those of some `parts`, with shape (part, date), together."""
    whole = np.nansum(parts, axis=0)[~np.isnan(own)]
    own = own[~np.isnan(own)]
    # A total is never much less than its parts, whereas a large region is that about half of the time.
    is_close = NEARLY_THE_SUM[0] * whole.sum() <= own.sum() <= NEARLY_THE_SUM[1] * whole.sum()
    return bool(is_close and 4 * (own < 0.95 * whole).sum() <= len(own))


def sums_among(figures: Floats, places: Sequence[Place], is_by_figures_alone: bool = False) -> list[int]:
    """Return the positions of the places that are exact sums of others. `figures` has the shape (place, date)."""
    figures, left = np.nan_to_num(figures), np.arange(len(places))
    searches = (_by_subsets,) if is_by_figures_alone else (_by_families, _by_codes, _by_runs, _by_subsets, _by_size)
    for search in searches * 2:
        if len(left) > 2:
            left = np.delete(left, list(search(figures[left], [places[each] for each in left.tolist()])))
    return sorted(set(range(len(places))) - set(left.tolist()))


def _is_sum(own: Floats, parts: Floats) -> bool:
    is_as_much = len(parts) > 0 and math.isclose(own.sum(), parts.sum())  # That is much quicker to rule out.
    return bool(is_as_much and own.sum() > 0 and np.allclose(own, parts.sum(axis=0), rtol=1e-9))


def _with_singles(found: dict[int, Floats]) -> list[int]:
    """Return the sums, given with their parts. Those of one part, or of few cases, count only beside a better one."""
    is_telling = any(each.any(axis=1).sum() > 1 and each.sum() >= _LEAST_SUM for each in found.values())
    return list(found) if is_telling else []


def _by_families(figures: Floats, places: Sequence[Place]) -> list[int]:
    """Return the places that are the sum of all the others with the same parent."""
    families, found = defaultdict(list), {}
    # An only child has the figures of its total, which has the parent's name or a code that ends in zeros.
    is_child = [not (place[-1].endswith("00") or place[-1].split(", ")[0] in place[:-1]) for place in places]
    for at in np.lexsort((is_child, -figures.sum(axis=1))).tolist():
        families[places[at][:-1]].append(at)
    for largest, *others in families.values():
        if _is_sum(figures[largest], figures[others]):
            found[largest] = figures[others]
    return _with_singles(found)


def _by_codes(figures: Floats, places: Sequence[Place]) -> list[int]:
    """Return the places that are the sum of those whose codes go on from theirs, as 01001 does from 01 or 01000."""
    codes = sorted((place[-1], at) for at, place in enumerate(places) if is_code(place[-1]) or place[-1].isupper())
    found: dict[int, Floats] = {}
    for code, at in reversed(codes):
        for stem in dict.fromkeys(code[:end] for end in range(len(code.rstrip("0")), len(code) + 1)):
            under = codes[bisect.bisect(codes, (stem,)) : bisect.bisect(codes, (f"{stem}\uffff",))]
            parts = figures[[other for _, other in under if other != at and other not in found]]
            if _is_sum(figures[at], parts):
                found[at] = parts
    return _with_singles(found)


def _by_runs(figures: Floats, places: Sequence[Place]) -> list[int]:
    """Return the places that each head or end a run of rows and are its sum, if all rows are in such runs."""
    totals = figures.sum(axis=1)
    for order in (np.arange(len(places)), np.arange(len(places))[::-1]):
        # A whole above the runs, and perhaps one more level, comes before the first of them or after the last.
        for start, end in itertools.product((0, 1), (len(order), len(order) - 1)):
            found, at = {}, start
            while at < end:
                head, total, at = at, 0.0, at + 1
                while at < end and (total < totals[order[head]] - 1e-6 or not totals[order[at]]):
                    total, at = total + totals[order[at]], at + 1
                if not _is_sum(figures[order[head]], parts := figures[order[head + 1 : at]]):
                    break
                found[int(order[head])] = parts
            else:
                if sum(len(each) > 1 for each in found.values()) > 1:
                    return _with_singles(found)
    return []


def _bits(own: Floats, whole: Floats) -> float:
    """Return the information in a place's figures beyond the course that all places share."""
    own, whole = (np.diff(each, prepend=0) if (np.diff(whole) >= 0).all() else each for each in (own, whole))
    return float(np.log2(1 + 2 * np.abs(own - whole * own.sum() / (whole.sum() or 1))).sum())


def _by_subsets(figures: Floats, places: Sequence[Place]) -> list[int]:
    """Return the places that some set of smaller ones adds up to on every date.

    Sums are among the largest places, so the search goes down from there until several in a row are none. Of n
    places there are C(n, k) sets of k, and a place's figures must hold more information than the choice of one.
    """
    dates = np.linspace(0, figures.shape[1] - 1, min(figures.shape[1], _MOST_DATES)).astype(int)
    some, order = figures[:, dates], np.argsort(-figures.sum(axis=1), kind="stable")
    found: dict[int, Floats] = {}
    misses = 0
    for rank, at in enumerate(order.tolist()):
        smaller, bits = order[rank + 1 :], _bits(some[at], some.sum(axis=0)) - _LEAST_BITS * (not found)
        smaller = smaller[(some[smaller] <= some[at]).all(axis=1) & some[smaller].any(axis=1)]
        parts = _subset(some[at], some[smaller]) if bits > 0 and len(smaller) and len(dates) > 1 else np.arange(0)
        if _is_sum(figures[at], own := figures[smaller[parts]]) and math.log2(math.comb(len(smaller), len(own))) < bits:
            found[at], misses = own, 0
        elif ((misses := misses + 1) >= _PATIENCE and not found) or misses >= 10 * _PATIENCE:
            break
    return _with_singles(found)


def _subset(own: Floats, others: Floats) -> Ints:
    """Return the positions of the fewest `others`, with shape (place, date), that may add up to `own`."""
    from scipy import optimize  # It is slow to import.

    # Least squares without negative weights is much quicker than a search, and rules out nearly every place.
    weights, residual = optimize.nnls(others.T, own, maxiter=30 * len(others))
    if residual > 1e-6 * own.sum():
        return np.arange(0)
    if not np.allclose(weights, weights > 0.5) and len(others) <= 8 * len(own):
        equal, ones = optimize.LinearConstraint(others.T, own, own), np.ones(len(others))
        result = optimize.milp(ones, integrality=ones, bounds=(0, 1), constraints=equal, options={"node_limit": 20})
        weights = ones * 0 if result.x is None else result.x
    return np.flatnonzero(weights > 0.5)


def _by_size(figures: Floats, places: Sequence[Place]) -> Iterator[int]:
    """Yield large places that hold exactly half of everything, as one level of sums does, or two thirds, as two do.

    They are the largest few, and some of the next. The larger and less round the figures, the more sets are tried.
    """
    order = np.argsort(-figures.sum(axis=1), kind="stable")
    totals = figures.sum(axis=1)[order]
    unit = float(np.gcd.reduce(np.rint(totals).astype(np.int64))) or 1
    for share in (1 / 2, 2 / 3, 3 / 4):
        crossing = int(np.searchsorted(totals.cumsum(), share * totals.sum()))
        bits = math.log2(1 + totals[crossing] / unit) + _bits(figures[order[crossing]], figures.sum(axis=0))
        if (free := min(int(bits) - _LEAST_BITS + 2, 16)) < 1:
            continue
        sure = max(crossing + 1 - (free + 1) // 2, 1)
        free = min(free, len(order) - sure)
        sets = _sets(free)
        is_exact = np.isclose(totals[:sure].sum() + sets @ totals[sure : sure + free], share * totals.sum(), 1e-12)
        for chosen in sets[is_exact]:
            found = [*order[:sure], *order[sure : sure + free][chosen == 1]]
            if _is_sum(share * figures.sum(axis=0), figures[found]) and _may_be_sums(figures.sum(axis=1), found, share):
                yield from map(int, found)
                return


def _may_be_sums(totals: Floats, found: Sequence[int], share: float) -> bool:
    """Return whether the other places are enough to be the parts of those `found`, and if few, add up to each."""
    parts = np.delete(totals, found)
    if len(found) >= len(parts) * share / (1 - share):
        return False
    return len(parts) > 12 or bool(np.isclose(_sets(len(parts)) @ parts, totals[found, None], 1e-12).any(axis=1).all())


def _sets(count: int) -> Ints:
    """Return every set of `count` things as zeros and ones, with shape (set, thing)."""
    return (np.arange(2**count)[:, None] >> np.arange(count)) % 2
