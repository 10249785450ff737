"""The numbers of the Markov chain, which may differ from one replicate to the next."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from doseplan.abm.events import Event
from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats


class Rates(NamedTuple):
    """The chain's numbers in one world."""

    rate: Floats
    """A number with shape (phase, stratum, compartment), whose meaning depends on the phase.

    For the timed flows it is the probability of leaving within one step. For infection it multiplies the force of
    infection, and for a trait it is 1. For a treatment it is the probability that a dose takes the person out of their
    compartment.
    """
    share: Floats
    """The probability of a path, given its event and none of that event's earlier paths, with shape (stratum, path)."""
    infectiousness: Floats
    """The relative infectiousness, with shape (stratum, compartment)."""
    per_contact: Floats
    """`Transmission.rate_per_contact`, with shape (stratum,)."""
    contacts: Floats
    """`Transmission.contacts`, with shape (stratum, contact's group)."""
    linked: Floats
    """`Transmission.linked` for each of the chain's `neighbours`, with shape (link,)."""
    background: Floats
    """`Transmission.background`, with shape (2, region)."""
    reservoir_share: Floats
    """The share of transmission that goes through the reservoir, with shape (1,)."""
    lags_per_day: Floats
    """The rate at which each of its lags follows the one before, with shape (lag, stratum)."""


def path_chances(events: list[Event], strata: int) -> tuple[Floats, Floats]:
    """Return `Rates.share`, and each path's probability added to those of its event's earlier paths.

    Both have the shape (stratum, path), and are exactly 1 for an event's last path.
    """
    shares, cumulative = [], []
    for event in events:
        chances = np.empty((strata, len(event.outcomes)))
        for position, outcome in enumerate(event.outcomes):
            chances[:, position] = outcome.chance
        so_far, remaining = chances.cumsum(axis=1), chances[:, ::-1].cumsum(axis=1)[:, ::-1]
        shares.append(np.divide(chances, remaining, out=np.ones_like(chances), where=remaining > 0))
        cumulative.append(so_far / so_far[:, -1:])
    return np.hstack(shares), np.hstack(cumulative)


def stay_factors(equations: Equations, step_days: float) -> Floats:
    """Return the days that infections spend in each compartment, over those that steps of `step_days` count.

    The shape is (compartment, stratum). An engine sees who is infected once a step, which adds up each stay by the
    trapezoidal rule. If -A holds the rates among the infected compartments, the stays are inverse(A), and that rule
    gives h (inverse(I - exp(-h A)) - I / 2). The difference is most of a step's error where growth is slow.
    """
    rows, factors = equations.infected, np.ones(equations.start.shape)
    entered = np.isin(rows, [equations.targets[row] for row in equations.outcomes.counted_flows["infections"]])
    # Strata mostly share their rates, and the exponential is the slow part.
    stays, alike = np.unique(equations.days_ahead(rows), axis=0, return_inverse=True)
    each = np.eye(len(rows))
    counted = step_days * (np.linalg.inv(each - expm(-step_days * np.linalg.inv(stays))) - each / 2)
    factors[rows] = ((entered @ stays + 1e-9) / (entered @ counted + 1e-9))[alike.ravel()].T
    return factors


def rates_of(equations: Equations, events: list[Event], share: Floats, phases: int, stays: Floats) -> Rates:
    """Return the rates of one replicate, with `share` from `path_chances` and `stays` from `stay_factors`."""
    parameters, transmission, strata = equations.parameters, equations.transmission, len(equations.strata)
    rate = np.zeros((phases, strata, len(equations.compartments)))
    for event in events:
        rate[event.phase, :, event.compartment] = event.rate
    infectiousness = np.zeros(rate.shape[1:])
    infectiousness[:, equations.infectious] = (parameters.infectiousness * stays[equations.infectious]).T
    arrays = (
        rate,
        share,
        infectiousness,
        transmission.rate_per_contact.ravel(),
        transmission.contacts.reshape(strata, -1),
        transmission.linked[transmission.linked != 0],
        transmission.background,
        [parameters.reservoir_share],
        parameters.lags_per_day,
    )
    return Rates(*(np.array(each, dtype=float, order="C") for each in arrays))
