"""Second doses: when they fall due, and what they leave of the supply for first doses.

They are a claim on supply and on clinics. Protection follows from the first dose, so they are no part of the flows.
"""

import numpy as np

from doseplan.model.periods import shifted
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats


class SecondDoses:
    """The vaccine's second doses over the periods between `edges`, given the doses `supplied` in each."""

    def __init__(self, scenario: Scenario, interval_days: int, edges: Floats, supplied: Floats) -> None:
        self.interval_days, self.edges, self.supplied = interval_days, edges, supplied
        self.due = self.due_between(edges)
        """Entry [t, u] is the share of period u's first doses whose second doses fall in period t."""
        owed = np.array([region.second_doses_owed for region in scenario.regions.values()])
        # Those owed come first, and wait if even so the supply falls short.
        served = np.minimum(owed.sum() * np.minimum(edges[1:] / interval_days, 1), supplied.cumsum())
        self.owed: Floats = np.outer(np.diff(served, prepend=0), owed / max(owed.sum(), 1e-300))
        """Per period and region."""
        self.first_doses = _earliest_first_doses(supplied.cumsum() - served, self.due)
        """Per period."""
        self.reserved = float(supplied.sum() - self.first_doses.sum())

    def due_between(self, edges: Floats) -> Floats:
        """`due`, for other periods."""
        return shifted(edges, self.interval_days)

    def following(self, first_doses: Floats, edges: Floats) -> Floats:
        """Second doses per interval of `edges` and region, those owed included, after these first doses."""
        elapsed = np.clip((edges[:, None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)
        doses: Floats = self.due_between(edges) @ first_doses + np.diff(elapsed, axis=0) @ self.owed
        return doses


def _earliest_first_doses(spare_so_far: Floats, due: Floats) -> Floats:
    """As many in each period as leave enough for every second dose that falls due before the horizon."""
    used_so_far = (np.eye(len(due)) + due).cumsum(axis=0)
    first_doses = np.zeros(len(due))
    for period in range(len(due)):
        spare = (spare_so_far - used_so_far @ first_doses)[period:]
        doses = (spare / used_so_far[period:, period]).min()
        first_doses[period] = doses if doses > 1e-9 * spare_so_far[-1] else 0.0
    return first_doses
