"""The built-in kinds of contact network, and what a network's shape means for the spread along it.

They are drawn with NumPy, since networkx would take minutes and gigabytes for a million people.
"""

from typing import Any

import numpy as np
from scipy import sparse

from doseplan.scenario.close_contacts import Network
from doseplan.scenario.schema import Floats, Ints

_LONGEST_WALK = 16


def drawn_edges(network: Network, people: int, random: np.random.Generator) -> Ints:
    """Return the edges of a built-in network among some people, with shape (2, edge).

    A few may be loops or repeats. A person's number says nothing of their place in the network.
    """
    edges = _KINDS[str(network.kind)](network, people, random)
    shuffled: Ints = random.permutation(people)[edges]
    return shuffled


def _pairs(wanted: Floats, random: np.random.Generator) -> Ints:
    """Return random edges that give each person a Poisson number of contacts with the mean `wanted` (Chung-Lu)."""
    ends = random.permutation(np.repeat(np.arange(len(wanted)), random.poisson(wanted)))
    return ends[: len(ends) // 2 * 2].reshape(2, -1)


def _random(network: Network, people: int, random: np.random.Generator) -> Ints:
    return _pairs(np.full(people, network.contacts), random)


def _scale_free(network: Network, people: int, random: np.random.Generator) -> Ints:
    # The share of people with over k contacts falls as 1 / k^2, as it does under preferential attachment.
    wanted = (np.arange(people) + 0.5) ** -0.5
    return _pairs(wanted * (network.contacts / wanted.mean()), random)


def _core(network: Network, people: int, random: np.random.Generator) -> Ints:
    is_core = np.arange(people) < round(network.core_share * people)
    within = network.core_contacts * network.within_core
    at_large = np.where(is_core, network.core_contacts - within, network.contacts)
    return np.hstack([_pairs(np.where(is_core, within, 0.0), random), _pairs(at_large, random)])


def _small_world(network: Network, people: int, random: np.random.Generator) -> Ints:
    """Return a ring in which people know their nearest neighbours, with some edges rewired (Watts-Strogatz)."""
    distance, person = np.divmod(np.arange(round(people * network.contacts / 2)), people)
    is_rewired = random.random(len(person)) < network.rewired
    anyone = random.integers(people, size=len(person))
    return np.stack([person, np.where(is_rewired, anyone, (person + distance + 1) % people)])


_KINDS = {"random": _random, "scale_free": _scale_free, "core": _core, "small_world": _small_world}


def adjacency_of(edges: Ints, people: int) -> Any:
    """Return the sparse, symmetric matrix that is true for each pair of contacts. It has no loops."""
    first, second = edges.astype(np.int32)[:, edges[0] != edges[1]]
    one_way = sparse.csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(people, people))
    return one_way + one_way.T


def walks_per_person(adjacency: Any, first_of_region: Ints) -> Floats:
    """Return the mean number of walks from a person that never turn straight back, with shape (region, length - 1).

    Where short cycles are rare, those of length k lead to the people whom an outbreak can reach in k generations. With
    A as the adjacency and D as the degrees, they follow from w[k] = A w[k-1] - (D - 1) w[k-2], with D for w[2].
    """
    adjacency, degree = adjacency.astype(np.float64), np.diff(adjacency.indptr).astype(np.float64)
    before, walks, totals = np.ones(len(degree)), degree, []
    for length in range(1, _LONGEST_WALK + 1):
        totals.append(np.add.reduceat(walks, first_of_region[:-1]))
        before, walks = walks, adjacency @ walks - (degree - (length > 1)) * before
    means: Floats = np.maximum(totals, 0).T / np.diff(first_of_region)[:, None]
    return means
