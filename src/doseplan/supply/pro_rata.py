"""What pro rata sends if nobody dies. The limits are multiples of it, and the planners start from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import Strata
from doseplan.supply.deliveries import Supply
from doseplan.supply.limits import Quotas
from doseplan.supply.sharing import share_covered, within_room


@dataclass(eq=False)
class ProRataDoses:
    """A function that returns the doses, with shape (period, treatment, stratum), and works them out only once.

    They are cut to what clinics and the willing can take. A later dose is sent as soon as it is allowed. `shares` are
    the pro rata shares on day 0, and `willing` the people who can still have each first dose. Both have the shape
    (treatment, stratum).
    """

    supply: Supply
    strata: Strata
    edges: Floats
    shares: Floats
    willing: Floats
    quotas: Sequence[Quotas] = ()
    _sent: Floats | None = None

    def __call__(self) -> Floats:
        if self._sent is None:
            self._sent = _sent(self.supply, self.strata, self.edges, self.shares, self.willing, self.quotas)
        return self._sent


def _sent(
    supply: Supply, strata: Strata, edges: Floats, shares: Floats, willing: Floats, quotas: Sequence[Quotas]
) -> Floats:
    supplied, firsts = supply.between(edges), [series.rows[0] for series in supply.series]
    sent, stock = np.zeros((len(supplied), *shares.shape)), np.zeros(len(shares))
    for period, days in enumerate(np.diff(edges)):
        available = stock + supplied[period]
        doses = available[:, None] * shares
        for series in supply.series:
            if series.later:
                row = series.rows[0]
                coming = np.append(available[row], supplied[period + 1 :, row])
                first, doses[list(series.rows[1:])] = series.on_time(edges, sent[:period], coming, 0 * doses)
                doses[row] = first * shares[row]
        doses = supply.affordable(doses, days)
        if np.isfinite(willing).any():
            doses = _within_the_pools(supply, strata, doses, willing, days)
        else:
            for row in firsts:
                doses[row] = within_room(strata, doses[row], supply.capacity_per_day[row] * days)
        for each in quotas:
            doses = each.within_capacity(doses, period, sent)
        sent[period] = doses
        stock = supply.stored * np.maximum(available - supply.drawn(doses.sum(axis=1)), 0)
        willing = np.maximum(willing - doses[firsts].sum(axis=0), 0)
    return sent


def _within_the_pools(supply: Supply, strata: Strata, doses: Floats, willing: Floats, days: float) -> Floats:
    """Return the doses of some `days`, with no more first doses than the `willing` and the clinics can use up.

    All arrays have the shape (treatment, stratum). Several vaccines draw on the same people, and are cut alike.
    """
    cut, firsts = doses.copy(), [series.rows[0] for series in supply.series]
    room = np.array([supply.first_doses_wanted_per_day(row, willing[row], days) for row in firsts]) * days
    for row, own in zip(firsts, room, strict=True):
        cut[row] = within_room(strata, doses[row], np.minimum(own, supply.capacity_per_day[row] * days))
    cut[firsts] *= share_covered(room.max(axis=0), cut[firsts].sum(axis=0))
    return cut
