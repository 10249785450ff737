"""Simulated courses from which a solver starts. They are chosen to lie near different local optima."""

from collections.abc import Iterator

import numpy as np

from doseplan.control.settings import Planner
from doseplan.model.equations import Equations
from doseplan.model.reproduction import reproduction_number
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Timetable
from doseplan.supply.sharing import share_covered

_CLOSING_DAYS = 20.0
"""How long the hard lockdown of a start takes to reach its level."""
_HELD_SHARE_OF_HORIZON, _HELD_SHARE_OF_ROLL_OUT = 0.9, 0.6
"""That lockdown ends after this share of the horizon, or sooner once doses are sent for this share of the people."""

FEW_STRATA = 8
"""Up to this many strata, collocation takes seconds and a second start is cheap."""


def regional_starts(equations: Equations, pro_rata: Course, count: int) -> Iterator[tuple[str, Course]]:
    """Yield up to `count` named courses: pro rata, and then courses that each serve one region first.

    The favoured regions are taken alternately from the least and the most burdened, by their prevalence on day 0.
    """
    yield "pro rata", pro_rata
    strata, supply = equations.strata, equations.supply
    burden = strata.by_region(equations.infectious_people(equations.start)) / strata.by_region(equations.population)
    order: list[int] = np.argsort(burden, kind="stable").tolist() if len(burden) > 1 else []
    for turn in range(min(count - 1, len(order))):
        region = order.pop(0 if turn % 2 == 0 else -1)
        # The favoured region takes all that it can; the others share the rest of the supply by population.
        favoured = strata.from_regions(np.arange(len(burden)) == region)
        days = np.diff(pro_rata.days)[:, None, None]
        available = supply.between(pro_rata.days)[:, :, None] / days
        room = (
            np.array([equations.clinics.limit_per_day(equations.pool(state)) for state in pro_rata.people[:-1]])
            * favoured
        )
        first = room * share_covered(available, room.sum(axis=2, keepdims=True))
        others = equations.population * (1 - favoured)
        rates = first + np.maximum(available - first.sum(axis=2, keepdims=True), 0) * others / others.sum()
        timetable = Timetable(strata, equations.treatments, pro_rata.days, rates[None])
        yield f"{strata.regions[region]} first", integrate(equations.scenario, timetable, daily=True)


def lockdown_starts(equations: Equations, reopening: Course, planner: Planner) -> Iterator[tuple[str, Course]]:
    """Yield the named courses that `planner.lockdown` asks for. All send the same doses as the course `reopening`.

    The light lockdown is `reopening` itself, in which every region reopens at once. The hard lockdown holds the
    reproduction number at 1 until most people have been sent a dose. The remaining starts, if `planner.starts` leaves
    room for them, apply the hard lockdown to one region each, beginning with the least burdened.
    """
    economy, strata, days = equations.economy, equations.strata, reopening.days
    assert economy is not None
    if planner.lockdown != "hard":
        yield "light lockdown", reopening
    if planner.lockdown == "light":
        return
    hard = hard_activity(equations, days, reopening.doses_sent)
    rates = (reopening.doses_sent / np.diff(days)[:, None, None])[None]

    def course(activity: Floats) -> Course:
        return integrate(equations.scenario, Timetable(strata, equations.treatments, days, rates, activity=activity))

    yield "hard lockdown", course(hard)
    if planner.lockdown == "best" and len(strata.regions) > 1:
        burden = strata.by_region(equations.infectious_people(equations.start)) / strata.by_region(equations.population)
        for region in np.argsort(burden, kind="stable")[: max(planner.starts - 2, 0)]:
            alone = np.where(np.arange(len(burden)) == region, hard, economy.reopened(economy.start, days))
            yield f"hard lockdown in {strata.regions[region]}", course(alone)


def hard_activity(equations: Equations, days: Floats, doses_sent: Floats) -> Floats:
    """Return the hard lockdown's activity at each of `days`, given the doses sent between them, by day and region."""
    economy = equations.economy
    assert economy is not None
    # Transmission is proportional to activity ** transmission_power, so this level of activity brings R down to 1.
    level = max(reproduction_number(equations.scenario), 1.0) ** (-1 / economy.settings.transmission_power)
    held_days = _HELD_SHARE_OF_HORIZON * days[-1]
    if equations.first_doses:
        sent = equations.first_doses_in(doses_sent).sum(axis=1).cumsum()
        held_days = min(held_days, days[sent.searchsorted(_HELD_SHARE_OF_ROLL_OUT * equations.population.sum())])
    closed = economy.start + (level - economy.start) * np.minimum(days / _CLOSING_DAYS, 1)[:, None]
    hard: Floats = np.minimum(closed + economy.settings.reopening_per_day * np.maximum(days - held_days, 0)[:, None], 1)
    return hard
