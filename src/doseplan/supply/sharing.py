"""Sharing doses out among strata that can each take only so many."""

import numpy as np

from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import Strata


def share_covered(available: Floats | float, wanted: Floats | float) -> Floats:
    """Return min(available / wanted, 1), which is 1 where nothing is wanted, without ever overflowing."""
    available, wanted = np.broadcast_arrays(np.maximum(available, 0.0), wanted)
    shares: Floats = np.divide(available, wanted, out=np.ones(wanted.shape), where=wanted > available)
    return shares


def within_room(strata: Strata, doses: Floats, room: Floats) -> Floats:
    """Return the doses cut to each stratum's room, the most that it can take. The arrays have the shape (..., stratum).

    What one group cannot take goes to the other groups of its region, in proportion to the room that they have left.
    What the whole region cannot take is kept back.
    """
    if (doses <= room).all():
        return doses
    fitting = np.minimum(doses, room)
    excess = strata.by_region(doses - fitting)
    # No group can receive more than its region's excess, which also makes an unlimited room finite.
    spare = np.minimum(room - fitting, strata.from_regions(excess))
    shared: Floats = fitting + spare * strata.from_regions(share_covered(excess, strata.by_region(spare)))
    return shared


def within_totals(doses: Floats, most: Floats) -> Floats:
    """Return doses with shape (period, stratum), cut so that no stratum's running total passes its `most`."""
    left = np.maximum(most - (doses.cumsum(axis=0) - doses), 0)
    cut: Floats = np.minimum(doses, left)
    return cut


def fill_in_turn(rank: Floats, room: Floats, available: Floats | float, weights: Floats | None = None) -> Floats:
    """Return the `available` doses, given to the strata in rising `rank` until each has its `room`.

    Strata that tie share in proportion to their `weights`, or by default to their room. What one of them cannot take
    goes to the others. `available` has the shape (...), and the other arrays and the result the shape (..., stratum).
    """
    rank, total = np.broadcast_to(rank, room.shape), np.maximum(available, 0.0)[..., None]
    order = rank.argsort(axis=-1, kind="stable")
    runs_out = np.take_along_axis(room, order, -1).cumsum(axis=-1) > total
    last_rank = np.where(runs_out, np.take_along_axis(rank, order, -1), np.inf).min(axis=-1, keepdims=True)
    full, tied = room * (rank < last_rank), room * (rank == last_rank)
    rest = np.maximum(total - full.sum(axis=-1, keepdims=True), 0)
    if weights is None:
        by_room: Floats = full + tied * share_covered(rest, tied.sum(axis=-1, keepdims=True))
        return by_room
    # Each of the tied gets min(room, x * weight). With the strata in the order in which they fill up, the total is the
    # least, over k, of the first k rooms plus x times the other weights. So x is the greatest of the x for each k.
    weights = np.where(tied > 0, weights, 0.0) + 1e-200
    order = (tied / weights).argsort(axis=-1, kind="stable")
    rooms, others = (np.take_along_axis(each, order, -1) for each in (tied, weights))
    filled = np.concatenate([0 * rest, rooms[..., :-1].cumsum(axis=-1)], axis=-1)
    level = ((rest - filled) / others[..., ::-1].cumsum(axis=-1)[..., ::-1]).max(axis=-1, keepdims=True)
    doses: Floats = full + np.minimum(tied, level * weights)
    return doses
