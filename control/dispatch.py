"""What the built-in policies that decide during a run have in common: later doses, the limits and the willing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Allocation, Observation
from doseplan.supply.series import Series
from doseplan.supply.sharing import share_covered, within_room


class Dispatch:
    """Turns the doses that a policy wants into those that it may send, over the decisions of one run.

    Args:
        equations: The equations of the assumed scenario.
        is_pro_rata: Whether the policy is pro rata between regions and over time. The limits are multiples of pro rata,
            so such a policy needs no correction between regions.
        has_own_limits: Whether the policy has already kept to the limits.
        series: The series that `set_aside` completes. By default they are the vaccines' own.
    """

    def __init__(
        self,
        equations: Equations,
        *,
        is_pro_rata: bool = False,
        has_own_limits: bool = False,
        series: Sequence[Series] | None = None,
    ) -> None:
        self._equations = equations
        # With later doses, what is due strays from the forecast that the limits are multiples of.
        self._is_pro_rata = is_pro_rata and not equations.supply.has_later_doses
        self._quotas = [quotas for quotas in equations.quotas if quotas.is_limited and not has_own_limits]
        self._series = [each for each in (equations.supply.series if series is None else series) if each.later]
        self._sent = np.zeros((len(self._quotas), 0, len(equations.strata.regions)))
        """The doses that the limits have allowed so far, with shape (vaccine, period, region)."""
        self._given_so_far: list[Floats] = []
        """The doses that had been given by each decision, with shape (treatment, stratum)."""
        self._later = np.zeros(equations.eligible.shape)
        """The later doses a day that `set_aside` has found due."""

    def set_aside(self, observation: Observation) -> Observation:
        """Return the observation with only the doses available that later doses leave, now and when they fall due.

        The next `allocation` adds the later doses that are due.
        """
        equations, edges, supply = self._equations, self._equations.decision_edges, self._equations.supply
        if not supply.has_later_doses:
            return observation
        self._given_so_far.append(_rows(observation.doses_given))
        given, available = np.diff(self._given_so_far, axis=0), _rows(observation.available_per_day)
        available *= supply.source == np.arange(len(available))
        for series in self._series:
            row, days = series.rows[0], observation.days
            coming = np.append(available[row] * days, supply.between(edges[len(given) + 1 :])[:, row])
            first, later = series.on_time(edges, given, coming, _on_the_way(observation))
            available[row], self._later[list(series.rows[1:])] = first / days, later / days
        return replace(observation, available_per_day=dict(zip(equations.treatments, available.tolist(), strict=True)))

    def allocation(self, doses: Floats, observation: Observation, state: Floats) -> Allocation:
        """Return the allocation, given the doses a day with shape (treatment, stratum) and the estimated state."""
        equations, supply = self._equations, self._equations.supply
        if (self._quotas or equations.is_campaign) and not observation.splits_stockpile:
            doses = supply.affordable(doses + self._later).copy()
            room = self._room_per_day(observation, state)
            if self._quotas:
                doses = self._within_limits(doses, observation, state, room)
            for row, own in zip(equations.first_doses, room, strict=True):
                doses[row] = within_room(equations.strata, doses[row], own)
            if equations.is_campaign:
                doses[equations.first_doses] *= share_covered(room.max(axis=0), equations.first_doses_in(doses))
            if (budget_share := supply.budget_share_per_dose) is not None:
                # The vaccines' floors have the first claim on the budget, so the drugs get only what is left.
                spent = budget_share * doses.sum(axis=1)
                on_drugs = spent[equations.drugs].sum()
                doses[equations.drugs] *= share_covered(1 - spent.sum() + on_drugs, on_drugs)
        return Allocation(dict(zip(equations.treatments, doses, strict=True)))

    def _room_per_day(self, observation: Observation, state: Floats) -> Floats:
        """Return the most first doses a day that are sent until the next decision, with shape (vaccine, stratum)."""
        equations, supply, first = self._equations, self._equations.supply, self._equations.first_doses
        room: Floats = supply.capacity_per_day[first] if self._quotas else np.full((len(first), len(state[0])), np.inf)
        if not equations.is_campaign:
            return room
        willing = equations.pool(state)[first]
        if not equations.scenario.turnover_per_year:
            # Without births nobody joins the willing, so the count of doses given puts a bound on them. That count is
            # exact, while the state may be an estimate.
            given = equations.first_doses_in(_rows(observation.doses_given))
            willing = np.minimum(willing, equations.willing_for[first] - given)
        willing = np.maximum(willing - equations.first_doses_in(_on_the_way(observation)), 0)
        wanted = [
            supply.first_doses_wanted_per_day(row, each, observation.days)
            for row, each in zip(first, willing, strict=True)
        ]
        return np.minimum(room, wanted)

    def _within_limits(self, doses: Floats, observation: Observation, state: Floats, room: Floats) -> Floats:
        """Return the doses a day, with each region's doses of each vaccine scaled to a total that the limits allow."""
        equations, strata, days = self._equations, self._equations.strata, observation.days
        shares, allowed = equations.rule_shares(state), []
        if not self._is_pro_rata and self._sent.shape[1] >= len(equations.decision_edges) - 1:
            return doses
        for quotas, sent, own_room in zip(self._quotas, self._sent, room, strict=True):
            first, *later = quotas.rows
            due = strata.by_region(doses[later].sum(axis=0))
            if self._is_pro_rata:
                regional = quotas.regional(
                    equations.supply.affordable(_rows(observation.available_per_day)[:, None] * shares)
                )
            else:
                can_take = strata.by_region(own_room) + due
                regional = quotas.nearest_allowed(quotas.regional(doses) * days, sent, can_take * days) / days
            allowed.append(regional * days)
            doses[later] *= strata.from_regions(share_covered(regional, due))
            # A region to which the policy sent nothing shares its floor among its groups pro rata.
            weights = np.where(
                strata.from_regions(strata.by_region(doses[first])) > 1e-9, doses[first], shares[first] + 1e-100
            )
            doses[first] = weights * strata.from_regions(np.maximum(regional - due, 0) / strata.by_region(weights))
        self._sent = np.concatenate([self._sent, np.array(allowed)[:, None]], axis=1)
        return doses


def _rows(by_treatment: Mapping[str, Any]) -> Floats:
    return np.array(list(by_treatment.values()), dtype=float)


def _on_the_way(observation: Observation) -> Floats:
    """Return the doses that have been sent and not yet given, with shape (treatment, stratum)."""
    late = observation.doses_in_transit
    return _rows(observation.clinic_stock) + (_rows(late) if late else 0.0)
