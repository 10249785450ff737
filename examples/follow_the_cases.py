"""A policy of your own: in proportion to last week's reported cases, raised to a power.

docs/how-to/python.md shows how to run it.
"""

from dataclasses import dataclass

import doseplan


@dataclass(frozen=True)
class FollowTheCases:
    """It remembers nothing, so it can be its own controller."""

    power: float = 1.0

    def start(self, scenario: doseplan.Scenario) -> doseplan.Controller:
        return self

    def decide(self, observation: doseplan.Observation) -> doseplan.Allocation:
        weights = (observation.reported_cases[-7:].sum(axis=0) + 1) ** self.power
        shares = weights / weights.sum()
        return doseplan.Allocation({name: doses * shares for name, doses in observation.available_per_day.items()})
