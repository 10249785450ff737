"""A folder's record: how the candidates would have done at dates before its start, from no later report.

What is found for a date is kept in the cache of plans, under a hash of all that it depends on. So an interrupted run,
and next week's, try only the dates that are new or whose reports were revised.
"""

import contextlib
import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from doseplan.control.campaigns.lists import effects_in
from doseplan.control.plan import OUT_OF_TIME, Plan
from doseplan.country.realised import Afterwards, testable_dates
from doseplan.country.source import Source
from doseplan.errors import InputError, SolveError
from doseplan.experiments.analysis.tables import RECORD
from doseplan.experiments.run.backtesting import PastDate, Trial, compare
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import Target, made_for
from doseplan.experiments.run.worlds import transmission_sd
from doseplan.experiments.store.files import WriteError
from doseplan.experiments.store.fingerprints import code_hash, hash_of
from doseplan.experiments.store.plans import cache_folder, read_checked, write_checked
from doseplan.messages import Note, note, say
from doseplan.model.equations import equations_of
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.simulate.policy import Policy

_DAYS_APART, _LEAST_DATES = 14, 3
"""The days between the dates of a record, and the fewest dates that make one unless fewer are asked for."""
_SHORTER_HORIZONS_DAYS = (91, 56, 42)
"""The horizons that are tried in turn if the history is too short for the scenario's own."""
_SAME_PLAN = 0.02
"""Two plans are the same if they differ in less than this share of their doses."""
_SHAPING_POLICIES = {"planner", "solver", "robust", "ring", "seed"}
"""The settings that a built-in policy is made with."""


@contextlib.contextmanager
def record_written_meanwhile(context: StudyContext, source: Source) -> Iterator[None]:
    """Have the workers compare the candidates at dates before the folder's start, or note why that cannot be."""
    with _record_under_way(context, source) as finish:
        yield
        found, manifest = finish(), context.folder.manifest
    if isinstance(found, Note):
        manifest["country"]["no_record"] = asdict(found)
        return
    compare(found, context.comparisons, RECORD)
    manifest["country"]["forecasts"] = [each["errors"] for each in found]
    manifest.setdefault("failed_solves", {})[RECORD] = sum(each["failed_solves"] for each in found)


def record_of(context: StudyContext, source: Source) -> list[PastDate] | Note:
    """Return the candidates' scores at dates before the source's start, or a clause that says why there are none."""
    with _record_under_way(context, source) as finish:
        return finish()


@contextlib.contextmanager
def _record_under_way(context: StudyContext, source: Source) -> Iterator[Callable[[], list[PastDate] | Note]]:
    """Start on each date, and give the function that waits for `record_of`."""
    if isinstance(tasks := _tasks(context, source), Note):
        yield lambda: tasks
        return

    def finish() -> list[PastDate] | Note:
        try:
            found = list(wait().values())
        except (InputError, SolveError) as error:
            return note("earlier dates cannot be planned ({error})", error=str(error))
        for scored in found:
            context.folder.manifest["other_plans"] |= scored["plans"]
        return found

    with context.started(say("Trying past dates"), tasks) as wait:
        yield finish


def _tasks(context: StudyContext, source: Source) -> dict[datetime.date, Callable[[], PastDate]] | Note:
    """Return what tries the candidates at each date, or a clause that says why nothing can."""
    count, baseline = source.settings.checks.past_dates, context.experiment.setup.baseline
    if not count:
        return note("scenario.checks.past_dates is 0")
    if source.cases is None:
        return note("the folder has no table of cases")
    wanted = {
        name: "optimal" if _is_the_optimum(context, kind) else kind
        for name, kind in context.experiment.candidates.items()
        if (context.traits[name].can_be_backtested or _is_the_optimum(context, kind))
        and (context.traits[name].gives_doses or name == baseline)
    }
    if len(wanted) < 2:
        return note("these policies cannot be made again for other dates")
    scenario = source.built.scenario
    # Campaigns wait as long for their lots at every date, and need the shortest horizon after that to show anything.
    horizon, wait = scenario.horizon_days, min(effects_in(scenario).operations.lots) if scenario.campaigns else 0
    for days in (horizon, *(wait + days for days in _SHORTER_HORIZONS_DAYS if wait + days < horizon)):
        if len(dates := _dates(source, days, count)) >= min(_LEAST_DATES, count):
            return {
                date: partial(_tried, context.experiment, partial(source.on, date, days), until, wanted)
                for date, until in dates.items()
            }
    return note("there is too little history: the case reports begin on {date}", date=str(source.cases.first_date))


def _dates(source: Source, horizon_days: float, count: int) -> dict[datetime.date, datetime.date]:
    """Return the latest dates that can be tried, `count` at most and in order, each with the last date that it reads.

    That is the start at which it could first be tried, so that its score stays the same in later weeks.
    """
    first, last = testable_dates(source, horizon_days, source.start)
    # Reporting varies by weekday, so every date falls on the same weekday as the start.
    last -= datetime.timedelta((last - source.start).days % WEEK_DAYS)
    # If the history is long enough, they also fall in the calendar's even weeks, and so are those of last week's run.
    even = last - datetime.timedelta(last.toordinal() // WEEK_DAYS % 2 * WEEK_DAYS)
    latest = even if (even - first).days >= (count - 1) * _DAYS_APART else last
    dates = (latest - datetime.timedelta(turn * _DAYS_APART) for turn in reversed(range(count)))
    return {date: source.start - (last - date) for date in dates if date >= first}


def _tried(
    experiment: Experiment, as_of: Callable[[], Source], until: datetime.date, wanted: Mapping[str, Policy | str]
) -> PastDate:
    """Return the scores at a source's start, by the reports up to `until`, from the cache if they are in it.

    The source is made only here, so that all that it works out is freed afterwards.
    """
    source = as_of()
    known = Afterwards.of(source, until)
    if (path := _kept_at(experiment, known, wanted)) and (kept := read_checked(path)):
        return cast(PastDate, kept)
    target = Target(experiment, source.built.scenario, source)
    policies = {name: made_for(kind, target) for name, kind in wanted.items()}
    scored = Trial.of(known, policies, replanning_claims=False).summary()
    # How far a solve gets in its time depends on the machine and its load.
    if path and not scored["failed_solves"] and all(plan["status"] != OUT_OF_TIME for plan in scored["plans"].values()):
        with contextlib.suppress(WriteError):
            write_checked(path, scored)
    return scored


def _kept_at(experiment: Experiment, known: Afterwards, wanted: Mapping[str, Policy | str]) -> Path | None:
    """Return a date's file in the cache, or None if a policy's code, tables or worlds are beyond what is hashed."""
    if not all(isinstance(kind, str) and kind not in ("delivered", "robust") for kind in wanted.values()):
        return None
    settings = experiment.setup.model_dump(mode="json", include=_SHAPING_POLICIES), transmission_sd(experiment)
    key = hash_of([known.fingerprint(), dict(wanted), settings, code_hash()])[:24]
    return cache_folder(experiment.setup.cache) / f"record-{key}.json"


def _is_the_optimum(context: StudyContext, policy: Policy | str) -> bool:
    """Return whether a policy is a `Plan` that `optimal` stands for in this scenario, and so can at other dates."""
    if not isinstance(policy, Plan):
        return False
    scenario = context.experiment.scenario
    (optimum,) = context.plans({"optimal": context.request(scenario)}, aside=True).values()
    own, best = (each.timetable.between(equations_of(scenario).decision_edges) for each in (policy, optimum))
    return bool(np.abs(own - best).sum() <= _SAME_PLAN * best.sum())
