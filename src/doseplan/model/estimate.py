"""The compartments as an analyst would reconstruct them from reported cases and doses given."""

import numpy as np
from scipy.linalg import expm

from doseplan.model.equations import Equations
from doseplan.model.schema import Floats


class Estimator:
    """Runs the assumed equations with infections and onsets replaced by the reported cases, scaled up.

    It knows the starting state and the national share of cases that is reported. It does not correct for delay.
    """

    def __init__(self, assumed: Equations, reported_share: float) -> None:
        self._assumed = assumed
        self._cases_per_report = 1 / reported_share if reported_share else 0.0
        compartments, strata = assumed.start.shape
        counted = assumed.accounts.counted_flows
        self._dose_rows = [row for rows in assumed.flows_of for row in rows]
        size = compartments + 1 + len(self._dose_rows)
        # With onsets given, the equations are linear in (state, onsets, doses), so one day is a matrix exponential.
        rates = np.zeros((strata, size, size))
        for column, unit in enumerate(np.repeat(np.eye(size)[:, :, None], strata, axis=2)):
            doses = dict(zip(self._dose_rows, unit[compartments + 1 :], strict=True))
            flows = assumed.flow_rates_given(unit[:compartments], np.zeros(strata), doses)
            flows[counted["infections"] + counted["cases"]] = unit[compartments]
            rates[:, :compartments, column] = assumed.change(flows).T
        self._one_day = expm(rates)[:, :compartments]
        self._latent = [row for row in counted["cases"] if assumed.flows[row].kind == "timed"]
        self._susceptible = assumed.sources[counted["infections"][0]]

    def next_day(self, state: Floats, reported_cases: Floats, doses_given: Floats) -> Floats:
        """The estimate a day after `state`."""
        onsets = reported_cases * self._cases_per_report
        by_flow = self._assumed.doses_by_flow(state, doses_given)
        given = np.concatenate([state, onsets[None], *(by_flow[row][None] for row in self._dose_rows)])
        after: Floats = np.einsum("sij,js->is", self._one_day, given)
        for row in self._latent:
            # As many are latent as it takes to produce the onsets seen.
            source, latent = self._assumed.sources[row], onsets / self._assumed.flows[row].rate
            after[self._susceptible] -= latent - after[source]
            after[source] = latent
        return np.maximum(after, 0)
