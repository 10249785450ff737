"""What a study works with: plans solved once, replicates saved as they come, and the results folder."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from doseplan.control.plan import Plan
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.run.arms import Arm, load_engine, run_chunk
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import ListRequest, Target, plan_request, request_for, traits_in
from doseplan.experiments.run.workers import SentOnce, shared_out, warm_up
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import Parts
from doseplan.experiments.store.plans import PlanRequest, cache_folder, read_plan, write_plan
from doseplan.messages import Note, note, plural
from doseplan.model.equations import Scenario
from doseplan.simulate.policy import Policy

Label = TypeVar("Label")
Result = TypeVar("Result")

_CHUNK_SECONDS = 1.0
"""Replicates are run and saved in chunks that take about this long, so that an interruption loses little."""
_MOST_PER_CHUNK, _LONG_SECONDS = 320, 10.0
_PLANNING = note("Planning")
progress_listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress_listener", default=None)
"""What is told each stage's title, with how many of its tasks are done and how many it has."""


class StudyContext:
    """What a study's `compute` is given, to solve plans, run replicates and spread work over the workers.

    Attributes:
        experiment: What is asked.
        folder: The results folder, to which the study writes its tables.
        parts: The replicates that have been saved there.
        traits: The traits of each candidate.
        comparisons: The gains that have been found so far. They are written as a table when the study ends.
    """

    def __init__(self, experiment: Experiment, folder: Folder, show_progress: bool) -> None:
        self.experiment, self.folder = experiment, folder
        self.parts = Parts([folder.path])
        self.traits = traits_in(experiment) if experiment.study.uses_scenario else {}
        self.comparisons = Comparisons(experiment.scenario, experiment.setup.negligible_pct)
        self._workers, self._are_workers_busy = experiment.setup.workers or 1, False
        self._show_progress = show_progress
        self._lists: dict[tuple[str, str], Policy] = {}
        """The lists of campaigns that have been chosen for the experiment's own scenario, whose label is empty."""
        if experiment.replays:
            warm_up(self._workers, partial(load_engine, experiment.engine))

    def request(self, scenario: Scenario, ad_hoc: bool = False) -> PlanRequest:
        """Return the request for a scenario's plan, with the experiment's planner and solver."""
        return plan_request(Target(self.experiment, scenario), ad_hoc=ad_hoc)

    def plans(
        self, requests: Mapping[str, PlanRequest], title: str | Note = _PLANNING, aside: bool = False
    ) -> dict[str, Plan]:
        """Return the plan for each request, by the same labels, solving those that are not stored yet.

        The results folder keeps its own copy of each, so that a resumed run goes on with the very same plans. `title`
        labels the progress bar. Set `aside` for plans that only serve a check, which the manifest then lists under
        `other_plans`.
        """
        keys = {label: request.key for label, request in requests.items()}
        paths = {key: self.folder.path / "plans" / f"{key}.json" for key in keys.values()}
        found = {key: plan for key, path in paths.items() if (plan := read_plan(path))}
        cache = cache_folder(self.experiment.setup.cache)
        tasks = {
            key: partial(requests[label].solve, cache, partial(_say, label) if self._show_progress else None)
            for label, key in keys.items()
            if key not in found
        }
        solved = self.map(title, tasks)
        found |= solved
        summaries = self.folder.manifest["other_plans"] if aside else self.folder.manifest["plans"]
        summaries |= {label: found[key].summary() for label, key in keys.items()}
        for key, plan in solved.items():
            self.folder.begin()
            write_plan(paths[key], plan)
        return {label: found[key] for label, key in keys.items()}

    def policies(self, names: Iterable[str] | None = None) -> dict[str, Policy]:
        """Return the experiment's policies, or the candidates in `names`, ready to run, with their plans solved."""
        experiment = self.experiment
        wanted = {name: experiment.candidates[name] for name in (experiment.policies if names is None else names)}
        return self.policies_in({"": Target(experiment, experiment.scenario)}, wanted)[""]

    def policies_in(
        self,
        targets: Mapping[str, Target],
        wanted: Mapping[str, Policy | str],
        title: str | Note = _PLANNING,
        aside: bool = False,
    ) -> dict[str, dict[str, Policy]]:
        """Return the `wanted` policies as they are made for each of several scenarios, by its label and their name.

        The manifest lists each plan by its name and that label, as in "optimal on 2021-01-04". See also `plans`.
        """
        made: dict[tuple[str, str], Any] = {
            (label, name): self._lists.get((label, name)) or request_for(kind, target, values_doses=not aside)
            for label, target in targets.items()
            for name, kind in wanted.items()
        }
        if planned := [key for key, each in made.items() if isinstance(each, PlanRequest)]:
            requests = {f"{name} {label}".rstrip(): made[label, name] for label, name in planned}
            made |= zip(planned, self.plans(requests, title, aside).values(), strict=True)
        if lists := {key: each.solve for key, each in made.items() if isinstance(each, ListRequest)}:
            # One scenario's lists are chosen here, where the tables that follow can use what they have worked out.
            made |= self.map(title, lists) if len(targets) > 1 else {key: solve() for key, solve in lists.items()}
            self._lists |= {(label, name): made[label, name] for label, name in lists if not label}
        return {label: {name: made[label, name] for name in wanted} for label in targets}

    def map(self, title: str | Note, tasks: Mapping[Label, Callable[[], Result]]) -> dict[Label, Result]:
        """Run picklable tasks on the workers, and return their results by label, in the order of the tasks."""
        with self._each(list(tasks.items()), in_parallel=len(tasks) > 1) as finishing:
            return self._gathered(title, tasks, finishing)

    @contextlib.contextmanager
    def started(
        self, title: str | Note, tasks: Mapping[Label, Callable[[], Result]]
    ) -> Iterator[Callable[[], dict[Label, Result]]]:
        """Start a `map` on the other workers, and give the function that ends it. Until then, other tasks run here."""
        with self._each(list(tasks.items()), in_parallel=bool(tasks)) as finishing:
            self._are_workers_busy, began = True, time.monotonic() if self._workers > 1 else None
            try:
                yield partial(self._gathered, title, tasks, finishing, began)
            finally:
                self._are_workers_busy = False

    def _gathered(
        self,
        title: str | Note,
        labels: Collection[Label],
        finishing: Iterable[tuple[Label, Result]],
        began: float | None = None,
    ) -> dict[Label, Result]:
        results = {}
        with self._progress(title, len(labels), began) as advance:
            for label, result in finishing:
                results[label] = result
                advance(1)
        return {label: results[label] for label in labels}

    def replicate(self, title: str | Note, arms: Mapping[str, Arm], replicates: int | Mapping[str, int]) -> None:
        """Run and save each arm's replicates numbered below `replicates`, except those that are saved already.

        `replicates` is one number for all arms, or a number for each. A shard runs only its own share of them.
        """
        setup = self.experiment.setup
        counts = dict.fromkeys(arms, replicates) if isinstance(replicates, int) else replicates
        step = setup.shards
        missing = {name: sorted(set(range(setup.shard, counts[name], step)) - self.parts.done(name)) for name in arms}
        left = total = sum(map(len, missing.values()))
        is_parallel = total > 1 and self._has_free_workers
        # The time that one replicate of each arm takes. The loop at the end updates it, and `chunks` reads the latest
        # value, so an arm's first chunks hold one batch each and later ones are sized by measurement.
        seconds = dict.fromkeys(arms, _CHUNK_SECONDS)

        def chunks() -> Iterator[tuple[tuple[str, range], Callable[[], tuple[dict[range, bytes], float]]]]:
            nonlocal left
            for name, wanted in missing.items():
                first, batch = 0, min(arms[name].batch_size, math.ceil(total / self._workers)) if wanted else 1
                run = partial(run_chunk, arms[name])
                sent = SentOnce(run) if is_parallel and wanted else run
                while first < len(wanted):
                    # Chunks shrink toward the end, so that the workers finish together.
                    most = min(_CHUNK_SECONDS / seconds[name], left / (2 * self._workers), _MOST_PER_CHUNK)
                    size = min(max(int(most / batch), 1) * batch, len(wanted) - first)
                    # A chunk is a `range`, so it must end before any replicate that is saved already.
                    while wanted[first + size - 1] != wanted[first] + (size - 1) * step:
                        size -= 1
                    chunk = range(wanted[first], wanted[first + size - 1] + 1, step)
                    first += size
                    left -= size
                    yield (name, chunk), partial(sent, chunk)

        with self._progress(title, total) as advance, self._each(chunks(), is_parallel) as finishing:
            for (name, chunk), (files, taken) in finishing:
                seconds[name] = taken
                self.folder.begin()
                self.parts.save(name, files)
                advance(len(chunk))

    @property
    def _has_free_workers(self) -> bool:
        return self._workers > 1 and not self._are_workers_busy

    def _each(
        self, tasks: Iterable[tuple[Label, Callable[[], Result]]], in_parallel: bool
    ) -> contextlib.AbstractContextManager[Iterator[tuple[Label, Result]]]:
        """Give an iterator of each task's label and result, in the order in which the tasks finish."""
        return shared_out(tasks, self._workers if in_parallel and self._has_free_workers else 1)

    @contextlib.contextmanager
    def _progress(self, title: str | Note, total: int, began: float | None = None) -> Iterator[Callable[[int], None]]:
        """Show a progress bar, if it is wanted and has a title, and yield the function that advances it."""
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        hidden = not (self._show_progress and total and title)
        console, began, done, is_said = Console(stderr=True), began or time.monotonic(), 0, False
        with Progress(*columns, console=console, refresh_per_second=4, disable=hidden) as progress:
            task = progress.add_task(f"{title!s:<22}", total=total)
            if listener := progress_listener.get():
                listener(str(title), 0, total)

            def advance(count: int) -> None:
                nonlocal done, is_said
                progress.advance(task, count)
                done += count
                if listener:
                    listener(str(title), done, total)
                # In a log a bar appears only at its end. The pace is known once every worker has finished something.
                if (
                    not (hidden or is_said or console.is_terminal)
                    and (seconds := time.monotonic() - began) > _LONG_SECONDS
                ):
                    is_said = done >= self._workers * count and self._say_time_left(
                        title, seconds * (total - done) / done
                    )

            yield advance

    def _say_time_left(self, title: str | Note, seconds: float) -> bool:
        """Say how long some work will still take, if that is long and progress is shown. Return whether it was said."""
        if is_said := self._show_progress and seconds > 3 * _LONG_SECONDS:
            left = plural("about a minute more", "about {count:,} minutes more", round(seconds / 60))
            print(f"{title}: {left}", file=sys.stderr, flush=True)
        return is_said


def _say(label: str, line: str) -> None:
    print(f"Planning {label}: {line}", file=sys.stderr, flush=True)
