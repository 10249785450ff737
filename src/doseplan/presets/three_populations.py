"""The stockpile problem of Terlikowski (2022)."""

import itertools
from typing import Any, Literal

from doseplan.presets.preset import Preset
from doseplan.scenario.schema import Amount

PEOPLE = {"p1": 10_000, "p2": 20_000, "p3": 40_000}

_INFECTIOUS = {"p1": 150, "p2": 240, "p3": 400}
_TRANSMISSION, _CROSS_INFECTION, _RECOVERY, _DEATH = 2.0, 0.2, 1.0, 0.035  # rates a day
_DAILY_LIMIT = 0.01  # the share of a population that can be vaccinated a day, in the case `admin`
# The links of each case, as (the population that is infected, the population that infects it).
_PAIRS = {"network": list(itertools.permutations(PEOPLE, 2)), "chain": [("p2", "p1"), ("p3", "p2")]}


class ThreePopulations(Preset):
    """The keys of the `three_populations` preset. docs/reference/scenarios.md explains each."""

    case: Literal["base", "admin", "network", "chain"] = "base"
    stockpile: Amount = 10_000.0

    def fields(self) -> dict[str, dict[str, Any]]:
        # The paper divides by the size of the population that is infected, and a coupling by that of the source.
        links = [
            {"origin": to, "destination": by, "coupling": _CROSS_INFECTION / _TRANSMISSION * PEOPLE[by] / PEOPLE[to]}
            for to, by in _PAIRS.get(self.case, [])
        ]
        limit = {name: _DAILY_LIMIT * people for name, people in PEOPLE.items()} if self.case == "admin" else None
        return {
            "case": {"travel.links": links, "vaccine.capacity_per_day": limit},
            "stockpile": {"vaccine.stockpile": self.stockpile},
        }

    def fixed_fields(self) -> dict[str, Any]:
        return {
            "name": "Three populations",
            "preset": "three_populations",
            "horizon_days": 200,
            "objective": "deaths",
            "regions": {name: {"population": PEOPLE[name], "infectious": _INFECTIOUS[name]} for name in PEOPLE},
            "disease": {
                "transmission_per_day": _TRANSMISSION,
                "infectious_days": 1 / (_RECOVERY + _DEATH),
                "fatality": _DEATH / (_RECOVERY + _DEATH),
                "denominator": "fixed",
            },
            # Only the daily limit holds clinics back, until the last few susceptibles.
            "vaccine": {"efficacy": 1.0, "pool_share_per_day": 5.0},
        }
