"""From the travel graph and the contact matrix to the rates at which strata infect each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from doseplan.errors import InputError, suggest
from doseplan.model.reservoir import vectorial_capacity
from doseplan.model.starting_state import residents_of
from doseplan.model.timeline import timeline_of
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats

_FEW_REGIONS = 120
"""Up to this many, dense matrices are quicker to apply than sparse ones."""


@dataclass(frozen=True)
class Transmission:
    """The factors that the mixing matrices `local` and `cross` are made of, and their changes by date.

    Entry [s, t] of a mixing matrix, times the prevalence in stratum t, is the force of infection a day that t puts on
    stratum s. "Transmission" in docs/methods/model.md gives the formulas. With hundreds of regions the matrices are
    large, so they are made on demand and not kept.
    """

    change_days: Floats
    """The days from which each row of `multipliers` and `imported` holds. The first is 0."""
    multipliers: Floats
    """The multipliers of exposure, with shape (change, stratum)."""
    imported: Floats
    """The force of infection from elsewhere, with shape (change, strain, stratum)."""
    strain_factors: Floats
    """The factor on infectiousness that gives each strain its transmissibility, with shape (strain, stratum)."""
    rate_per_contact: Floats
    """The transmission rate, beta, times the susceptibility, with shape (region, group)."""
    linked: Floats
    """The part of the `coupling` that follows the links, with the same shape."""
    background: Floats
    """The rest is each region's own factor, in row 0, times the people of each other region, in row 1."""
    contacts: Floats
    """Daily contacts of one person, with shape (region visited, own group, contact's group)."""

    @property
    def coupling(self) -> Floats:
        """Contacts with another region's residents per contact at home, with shape (region, region visited)."""
        own, people = self.background
        coupling: Floats = self.linked + own[:, None] * (people * (1 - np.eye(len(people))))
        return coupling

    @property
    def local(self) -> Floats:
        """The mixing within regions, with shape (stratum, stratum)."""
        return self._mixing(np.eye(len(self.linked)))

    @property
    def cross(self) -> Floats:
        """The mixing between regions if everybody travels, with shape (stratum, stratum)."""
        return self._mixing(self.coupling)

    def _mixing(self, coupling: Floats) -> Floats:
        matrix = np.einsum("rg,rq,qgh->rgqh", self.rate_per_contact, coupling, self.contacts)
        return np.ascontiguousarray(matrix.reshape(self.rate_per_contact.size, -1))

    def factors(self, travel_share: float) -> tuple[Any, ...]:
        """Return matrices that, applied in turn, act as local + travel_share x cross.

        With several regions and groups they are mostly zeros, and so cost a fraction of the whole matrix to apply.
        """
        regions, groups = self.rate_per_contact.shape
        if regions > _FEW_REGIONS:
            # The background has rank one: one factor appends its sum over all regions, and the next shares that out.
            (own, people), each = self.background, sparse.identity(groups)
            direct = sparse.csr_array(travel_share * self.linked) + sparse.diags(1 - travel_share * own * people)
            summing = sparse.kron(sparse.vstack([sparse.identity(regions), people[None]]), each)
            sharing = sparse.kron(sparse.hstack([direct, travel_share * own[:, None]]), each)
            last = sparse.diags(self.rate_per_contact.ravel()) @ sharing
            return sparse.csr_array(summing @ sparse.block_diag(self.contacts)), sparse.csr_array(last)
        if min(regions, groups) == 1:
            return (self.local + travel_share * self.cross,)
        visits = np.kron(np.eye(regions) + travel_share * self.coupling, np.eye(groups))
        return block_diag(*self.contacts), self.rate_per_contact.reshape(-1, 1) * visits

    def multiplier(self, day: float | Floats) -> Floats:
        """Return the multiplier of exposure on a day, or on an array of days, with shape (..., stratum)."""
        row: Floats = self.multipliers[self.change_days.searchsorted(day, side="right") - 1]
        return row

    def imports(self, day: float | Floats) -> Floats:
        """Return the force of infection from elsewhere in the same way, with shape (..., strain, stratum)."""
        row: Floats = self.imported[self.change_days.searchsorted(day, side="right") - 1]
        return row


def transmission_of(scenario: Description, population: Floats, infectious_days: Floats) -> Transmission:
    """Return the scenario's transmission rates, given each stratum's people and `NaturalHistory.infectious_days`."""
    strata = scenario.strata
    people = population.reshape(len(strata.regions), -1)
    contacts = _contacts(scenario, people)
    rate, strain_factors = _rates(scenario, people, contacts, infectious_days.reshape(-1, *people.shape))
    linked, at_risk = _coupling(scenario, strata.by_region(residents_of(scenario))), people.sum(axis=1)
    # `travel.background` goes to the other regions by their people at risk.
    others = at_risk * (1 - np.eye(len(at_risk)))
    own = np.divide(
        scenario.travel.background, others.sum(axis=1), out=np.zeros(len(at_risk)), where=others.any(axis=1)
    )
    change_days, multipliers, imported = timeline_of(scenario, population)
    return Transmission(
        change_days=change_days,
        multipliers=multipliers,
        imported=imported,
        strain_factors=strata.from_regions(strain_factors),
        rate_per_contact=rate,
        linked=linked,
        background=np.array([own, at_risk]),
        contacts=contacts,
    )


def _contacts(scenario: Description, people: Floats) -> Floats:
    """Return `Transmission.contacts`, given the people with shape (region, group)."""
    strata, (regions, groups) = scenario.strata, people.shape
    if scenario.contacts is None:
        shares = people / people.sum(axis=1, keepdims=True)
        return np.broadcast_to(shares[:, None, :], (regions, groups, groups))
    if unknown := [name for name in scenario.contacts if name not in strata.groups]:
        raise InputError(f"contacts: unknown group '{unknown[0]}'; {suggest(unknown[0], strata.groups)}")
    if missing := [name for name in strata.groups if name not in scenario.contacts]:
        raise InputError(f"contacts: no row for group '{missing[0]}'")
    rows = [strata.per_group(scenario.contacts[group], f"contacts.{group}") for group in strata.groups]
    return np.broadcast_to(np.array(rows), (regions, groups, groups))


def _rates(scenario: Description, people: Floats, contacts: Floats, days: Floats) -> tuple[Floats, Floats]:
    """Return beta x susceptibility, with shape (region, group), and the strains' factors, by (strain, region).

    Beta is as given, or such that the first strain has each region's `r0` without travel. `days` are the infectious
    days, with shape (strain, region, group).
    """
    strata, disease, model = scenario.strata, scenario.disease, scenario.model
    susceptibility = strata.per_stratum(disease.susceptibility, "disease.susceptibility").reshape(people.shape)

    def r0_by_strain(rates: Floats) -> Floats:
        next_generation = (people * rates)[:, :, None] * contacts * (days / people)[:, :, None, :]
        return np.asarray(np.abs(np.linalg.eigvals(next_generation)).max(axis=2))

    if model and model.vector and model.vector.per_person is not None:
        beta = vectorial_capacity(model.vector, strata).reshape(people.shape)
    elif disease.r0 is None:
        beta = strata.per_stratum(disease.transmission_per_day or 0.0, "disease.transmission_per_day")
        beta = beta.reshape(people.shape)
    elif (radius := r0_by_strain(susceptibility)[0]).all():
        beta = (strata.per_region(disease.r0, "disease.r0") / radius)[:, None]
    else:
        raise InputError(
            "contacts: no chain of contacts among the susceptible can sustain an epidemic, so disease.r0 cannot be met"
        )
    rates, factors = beta * susceptibility, np.ones((len(days), len(people)))
    if len(days) > 1:
        r0 = r0_by_strain(rates)
        wanted = np.array([[each.transmissibility] for each in scenario.strains.values()])
        factors = wanted * np.divide(r0[0], r0, out=factors, where=r0 > 0)
    return rates, factors


def _coupling(scenario: Description, people: Floats) -> Floats:
    """Return the coupling along the links, given each region's residents. Travellers count at both ends of a link."""
    position = {region: index for index, region in enumerate(scenario.regions)}
    coupling, travellers = np.zeros((2, len(people), len(people)))
    for link in scenario.travel.links:
        pair = position[link.origin], position[link.destination]
        coupling[pair], travellers[pair] = link.coupling or 0, link.travellers or 0
    for region, index in position.items():
        if travellers[index].sum() > people[index]:
            raise InputError(f"travel.links: more travellers leave '{region}' than live there")
    total: Floats = coupling + scenario.travel.day_share_away * (travellers + travellers.T) / people[:, None]
    return total
