"""Two policies' runs on the same people and the same luck, recorded to the horizon before any of it is shown.

The page only reads these records, which never change. It cannot meet a day that is half done, and every scale is known
from the first frame.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from doseplan.abm.model import EpidemicModel
from doseplan.abm.records import metrics_so_far
from doseplan.abm.replay import Replay
from doseplan.errors import refusing_exit
from doseplan.experiments.live.experiment import Expected, LiveExperiment, metric_so_far, running_total
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course

IN_PEOPLE = ("cases", "deaths")
"""The metrics that are shown whatever the objective is."""
# Each open page has its own thread, and all share the experiment, its solvers and its caches.
_running = threading.Lock()


class DosesToday(NamedTuple):
    """What a `Course` does not keep. The first two have the shape (treatment, region), and the others (treatment,)."""

    in_stock: Floats
    wasted: Floats
    on_the_way: Floats
    at_depot: Floats
    lapsed: Floats


@dataclass(frozen=True, eq=False)
class Doses:
    """The doses of a whole run. Those given and wasted are counted from day 0."""

    given: Floats
    """With shape (day, treatment, region), as are `in_stock` and `wasted`. Reserved second doses are left out."""
    in_stock: Floats
    wasted: Floats
    ledgers: dict[str, dict[str, Floats]]
    """For each product, the doses "supplied" so far and then the parts that add up to them, with shape (day,)."""


def doses_today(model: EpidemicModel) -> DosesToday:
    """Return where the doses that have not been given are at the end of the latest day."""
    batch, equations, depot = model.batch, model.prepared.equations, model.depot
    # An agent stands for several people, so a clinic may hold part of an agent's dose.
    opened = batch.clinics.opened[0] * model.prepared.people_per_agent
    return DosesToday(
        equations.strata.by_region(model.clinic_stock + opened),
        equations.strata.by_region(batch.stocks.wasted[0].copy()),
        batch.stocks.in_transit(model.day)[0].sum(axis=-1),
        # The depot is handed the stockpile only as the first day begins.
        (depot.stock if model.day else equations.supply.stockpile).flatten(),
        depot.lapsed.flatten(),
    )


def doses_of(model: EpidemicModel, course: Course, days: Sequence[DosesToday]) -> Doses:
    """Return the doses of a finished run, from what `doses_today` gave on each of its days."""
    supply, daily = model.prepared.equations.supply, DosesToday(*map(np.array, zip(*days, strict=True)))
    given = running_total(course.strata.by_region(course.doses_given))
    parts = {
        "supplied": running_total(model.prepared.supplied) + supply.stockpile,
        "given": given.sum(axis=-1),
        "wasted in the regions": daily.wasted.sum(axis=-1),
        "lapsed unsent": daily.lapsed,
        "in stock in the regions": daily.in_stock.sum(axis=-1),
        "on the way": daily.on_the_way,
        "at the depot": daily.at_depot,
    }
    # Treatments that draw on one supply, such as a vaccine's first and second doses, share a ledger.
    ledgers = {
        course.treatments[source]: {part: each[:, supply.source == source].sum(axis=1) for part, each in parts.items()}
        for source in np.unique(supply.source)
    }
    if supply.second_doses and course.second_doses is not None:
        reserved, ledger = supply.second_doses.reserved, ledgers[course.treatments[0]]
        second = np.minimum(running_total(course.second_doses.sum(axis=1)), reserved)
        ledger["supplied"] += reserved
        ledger |= {"given as second doses": second, "kept for second doses": reserved - second}
    return Doses(given, daily.in_stock, daily.wasted, ledgers)


@dataclass(frozen=True, eq=False)
class Side:
    """One policy's whole run, in real people and doses. The first axis of every array is the day, from day 0."""

    name: str
    expected: Expected
    course: Course
    infectious: Floats
    """The people infectious, with shape (day, region)."""
    expected_infectious: Floats
    """The same by the equations."""
    cases: Floats
    """The cases so far, reported or not, with shape (day, region)."""
    so_far: Mapping[str, Floats]
    """What the objective and the metrics `IN_PEOPLE` would be if the run ended on each day, with shape (day,)."""
    doses: Doses


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The left and the right policy's runs of one replicate, and the controls' values that gave them."""

    opening: ClassVar["SideBySide"]
    """What a new page shows. It is kept here because Solara imports the page and passes it no arguments."""

    live: LiveExperiment
    settings: Mapping[str, Any]
    replay: Replay
    sides: tuple[Side, ...]

    @property
    def days(self) -> Floats:
        """The time at each day's index. Only the last can be a fraction."""
        return self.sides[0].course.days

    @property
    def last_day(self) -> int:
        """The index of the horizon."""
        return len(self.days) - 1


def side_by_side(
    live: LiveExperiment, changes: Mapping[str, Any], announce: Callable[[str], None] = lambda _: None
) -> SideBySide:
    """Plan and run both policies, with these `changes` to `live.settings`. `announce` is told what is being done."""
    settings, sides = {**live.settings, **changes}, []
    announce("Planning for these settings. That can take a minute.")
    with _running, refusing_exit():
        replay = live.replay(settings)
        for name, expected in [(settings[key], live.expected(settings[key], settings)) for key in ("left", "right")]:
            model = replay.model(expected.policy, settings["replicate"])
            try:
                sides.append(_recorded(name, expected, model, announce))
            finally:
                model.release()
    return SideBySide(live, settings, replay, tuple(sides))


def _recorded(name: str, expected: Expected, model: EpidemicModel, announce: Callable[[str], None]) -> Side:
    """Step a model to the horizon, and return its record."""
    equations, doses = model.prepared.equations, [doses_today(model)]
    while model.running:
        if model.day % 7 == 0:
            announce(f"Running the agents under {name}: day {model.day} of {len(model.days) - 1}.")
        model.step()
        doses.append(doses_today(model))
    course, daily, by_region = model.course(), metrics_so_far(model.batch), equations.strata.by_region
    assert course.new_cases is not None
    return Side(
        name,
        expected,
        course,
        infectious=by_region(equations.infectious_people(course.people)),
        expected_infectious=by_region(equations.infectious_people(expected.course.people)),
        cases=running_total(by_region(course.new_cases)),
        so_far={
            metric: metric_so_far(equations.scenario, metric, daily, course)
            for metric in (equations.scenario.objective, *IN_PEOPLE)
        },
        doses=doses_of(model, course, doses),
    )
