"""Case reports in a run, and the compartments as they add up from those reports and the doses given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from doseplan.algebra import NUMBERS
from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats, Ints


class CaseReports(NamedTuple):
    """The fields `reported_cases`, `reported_share` and `reporting_delay_days` of an `Observation`."""

    counts: Floats
    share: float
    delay_days: float


Reporter = Callable[[Floats], CaseReports]
"""A function from the true cases so far, with shape (day, stratum) and from a week before day 0, to their reports."""


class Tally:
    """Adds up what the reports and the records of doses say, for the `compartments` that a rule sees.

    It runs the assumed equations with the infections that the reported cases imply, scaled up, and infers nothing.
    The infected who are yet to become cases are never seen, so they are taken to be as many as would steadily give the
    cases that are. It knows the starting state and the national share of cases that is reported. It does not correct
    for delay.
    """

    def __init__(self, assumed: Equations, reported_share: float) -> None:
        self._assumed = assumed
        self._cases_per_report = 1 / reported_share if reported_share else 0.0
        compartments, strata = assumed.start.shape
        self._infections, self._unseen = assumed.outcomes.counted_flows["infections"], assumed.before_cases
        self._susceptible = [assumed.sources[row] for row in self._infections]
        self._susceptibility = assumed.rates[self._infections]
        arriving = np.equal.outer([assumed.targets[row] for row in self._infections], self._unseen).astype(float)
        self._days_unseen = np.einsum("ji,sik->jks", arriving, assumed.days_ahead(self._unseen))
        """The days that an infection by each flow spends unseen, with shape (infection flow, compartment, stratum)."""
        first_dose = compartments + len(self._infections)
        size = first_dose + len(assumed.dose_flows)
        # With infections given, the equations are linear in (state, infections, doses), so one day is a matrix
        # exponential. Each column of the matrix is the rate of change for one unit of one of those inputs.
        rates, cases = np.zeros((strata, size, size)), np.zeros((size, strata))
        for column, unit in enumerate(np.repeat(np.eye(size)[:, :, None], strata, axis=2)):
            people, infections, doses = np.split(unit, [compartments, first_dose])
            people[self._unseen] = np.einsum("js,jks->ks", infections, self._days_unseen)
            flows = assumed.flow_rates_given(people, np.zeros((1, strata)), doses)
            flows[self._infections] = infections
            rates[:, :compartments, column] = assumed.change(flows).T
            cases[column] = flows[assumed.outcomes.counted_flows["cases"]].sum(axis=0)
        self._cases_per_infection = cases[compartments:first_dose]
        one_day = expm(rates)[:, :compartments]
        stratum, to, of = entries = np.nonzero(one_day)
        places, shape = (to * strata + stratum, of * strata + stratum), (compartments * strata, size * strata)
        self._one_day = sparse.csr_array((one_day[entries], places), shape)
        """The matrix from all the inputs, flattened, to the flattened state a day later."""

    def next_day(self, state: Floats, reported_cases: Floats, doses_given: Floats) -> Floats:
        """Return the estimated people one day after `state`, with shape (..., compartment, stratum).

        That day's `reported_cases` have the shape (..., stratum), and `doses_given` (..., treatment, stratum).
        """
        at_risk = self._susceptibility * (state.take(self._susceptible, axis=-2) + 1e-100)
        if len((assumed := self._assumed).structure.strains) > 1:
            # Reports do not tell strains apart, so each is taken to infect as much as its estimated cases would.
            at_risk = at_risk * (assumed.prevalence(state) + 1e-100).take(assumed.strain_of_infections, axis=-2)
        shares = NUMBERS.ratio(at_risk, at_risk.sum(axis=-2, keepdims=True))
        per_infection = (shares * self._cases_per_infection).sum(axis=-2)
        total = reported_cases * self._cases_per_report / np.where(per_infection > 0, per_infection, np.inf)
        infections = shares * total[..., None, :]
        given = np.concatenate([state, infections, self._assumed.doses_by_flow(state, doses_given)], axis=-2)
        by_replicate = given.reshape(-1, self._one_day.shape[1]).T
        after: Floats = (self._one_day @ by_replicate).T.copy().reshape(state.shape)
        # Whatever the unseen gain is taken from the susceptible compartments that feed them.
        feeding = shares[..., None, :] * self._days_unseen
        days_unseen = feeding.sum(axis=-3)
        unseen = total[..., None, :] * days_unseen
        gained = unseen - after.take(self._unseen, axis=-2)
        taken = (gained[..., None, :, :] * NUMBERS.ratio(feeding, days_unseen[..., None, :, :])).sum(axis=-2)
        for flow, row in enumerate(self._susceptible):
            after[..., row, :] -= taken[..., flow, :]
        after[..., self._unseen, :] = unseen
        if not assumed.structure.has_demography:
            # In a small place, reports that are scaled up by chance can imply more deaths than there are people.
            after[..., assumed.dead, :] = np.minimum(after[..., assumed.dead, :], assumed.population)
        return np.maximum(after + assumed.demographic_change(after) if assumed.structure.has_demography else after, 0)


def delayed(cases: Floats, rows: Ints, delay_days: float | Floats) -> Floats:
    """Return the onsets that are reported on the days of some rows of `cases`, which has shape (..., day, stratum).

    The delay is one number, or one for each stratum. If it is not a whole number of days, it splits each day's onsets
    between two days of case reports.
    """
    strata, (whole_days, part) = cases.shape[-1], np.divmod(delay_days, 1)
    onset = np.maximum(rows[:, None] - whole_days, 1).astype(int) * strata + np.arange(strata)
    flat = cases.reshape(*cases.shape[:-2], -1)
    late: Floats = flat.take(onset, axis=-1)
    return late * (1 - part) + flat.take(onset - strata, axis=-1) * part if part.any() else late


def late_reports(delay_days: float, cases: Floats) -> CaseReports:
    """Return complete reports that are so many days late. With the delay filled in, this is a `Reporter`."""
    return CaseReports(delayed(cases, np.arange(len(cases)), delay_days), 1.0, delay_days)
