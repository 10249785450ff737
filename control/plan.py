"""A solved schedule, and how far it can be trusted."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from doseplan.model.policy import Timetable
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats

CHECK_TOLERANCE = 1e-3
"""The relative gap between the solver's objective and the integrated one beyond which a plan is refused."""
CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME = (
    "Solve_Succeeded",
    "Maximum_Iterations_Exceeded",
    "Maximum_WallTime_Exceeded",
)
"""Ipopt's names, for every planner. A plan whose status is the last is feasible, and not an optimum."""


@dataclass(frozen=True)
class Start:
    """Where one start of the solver ended."""

    name: str
    status: str
    iterations: int
    objective: float | None


@dataclass(frozen=True, eq=False)
class Plan:
    """A timetable with its checks. It is a policy."""

    timetable: Timetable
    objective: float
    """From integrating the timetable with SciPy, independently of the solver."""
    solver_objective: float
    solver: str
    status: str
    dose_values: Floats
    """The fall in the objective from one more dose, per interval of the timetable and treatment."""
    starts: tuple[Start, ...] = ()
    seconds: float = 0.0

    def start(self, scenario: Scenario) -> Timetable:
        """The timetable, once it is known to fit the scenario."""
        return self.timetable.start(scenario)

    @property
    def check_gap(self) -> float:
        """The relative gap between the solver's objective and the integrated one."""
        return abs(self.solver_objective - self.objective) / (abs(self.objective) or 1.0)

    @property
    def dose_value(self) -> dict[str, float]:
        """By treatment, the fall in the objective from one more dose that is spread evenly over the horizon."""
        means = np.average(self.dose_values, axis=0, weights=np.diff(self.timetable.days))
        return dict(zip(self.timetable.treatments, means.tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as plain data."""
        return {
            "solver": self.solver,
            "status": self.status,
            "objective": self.objective,
            "solver_objective": self.solver_objective,
            "check_gap": self.check_gap,
            "dose_value": self.dose_value,
            "first_dose_value": dict(zip(self.timetable.treatments, self.dose_values[0].tolist(), strict=True)),
            "starts": [asdict(start) for start in self.starts],
            "seconds": self.seconds,
        }
