"""How a plan is computed."""

from typing import Literal

from doseplan.model.schema import Count, Positive, Settings


class Planner(Settings):
    """The discretisation and the search."""

    name: Literal["auto", "collocation"] = "auto"
    interval_days: Positive | None = None
    """The longest collocation interval; by default 2 days, and less for a fast epidemic."""
    starts: Count = 3
    """Pro rata, then each region served first, from the least and the most burdened inward."""
    refine: bool = True
    """Solve once more where the plan meets the pool: on a finer mesh, or, if it is held, with clipping."""
    lockdown: Literal["best", "light", "hard"] = "best"
    """Where activity is planned: start from reopening, from suppressing the epidemic, or from both."""


class Solver(Settings):
    """Which Ipopt, and when each start gives up."""

    name: Literal["auto", "cyipopt", "casadi"] = "auto"
    max_iterations: Count = 1000
    max_seconds: Positive = 600.0
