"""Spreading tasks over processes, within the cores that this job has been given."""

import atexit
import contextlib
import gc
import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, as_completed, wait
from functools import lru_cache
from multiprocessing.util import Finalize
from typing import Any, TypeVar

import cloudpickle

from doseplan.errors import DoseplanError

CORES_VARIABLE = "DOSEPLAN_CORES"
"""The environment variable in which a sweep tells each job how many cores it may use."""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# loky replaces a worker that has grown by 300 MB, as if it leaked. Loading the engines and running a batch takes more,
# and a new worker costs seconds.
_WORKER_ENVIRONMENT = ONE_THREAD | {"POLARS_MAX_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e9"}

Label = TypeVar("Label")
Result = TypeVar("Result")
_pools: dict[int, Any] = {}


class WorkerDiedError(DoseplanError):
    """A process was killed, as when memory runs out."""


def cores() -> int:
    """Return how many cores this job may use, within any limit that a sweep or Slurm has set."""
    from loky import cpu_count

    limits = [os.environ.get(name, "") for name in (CORES_VARIABLE, "SLURM_CPUS_PER_TASK")]
    return max(1, min([int(cpu_count()), *(int(limit) for limit in limits if limit.isdecimal())]))


def in_processes(
    tasks: Iterable[tuple[Label, Callable[[], Result]]], processes: int, meanwhile: Callable[[], object] | None = None
) -> Iterator[tuple[Label, Result]]:
    """Run labelled tasks in worker processes, and yield each one's label and result as it finishes.

    Tasks are taken from the iterable only as processes fall free, with one kept waiting, so a generator can shape its
    later tasks by the earlier results. If the caller stops early, the processes are killed. This process calls
    `meanwhile` once the first tasks are under way.
    """
    waiting = iter(tasks)
    running: dict[Future[Result], Label] = {}
    try:
        while True:
            while len(running) < processes + 1 and (task := next(waiting, None)):
                running[_pool(processes).submit(task[1])] = task[0]
            if meanwhile:
                meanwhile()
                meanwhile = None
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future), result
    except BrokenExecutor:
        raise _died() from None
    finally:
        if running:
            stop_processes()


@contextlib.contextmanager
def in_background(
    tasks: Mapping[Label, Callable[[], Result]], processes: int
) -> Iterator[Iterator[tuple[Label, Result]]]:
    """Start labelled tasks in worker processes, and give an iterator of each one's label and result as it finishes.

    If any is unfinished when the block is left, the processes are killed.
    """
    running: dict[Future[Result], Label] = {}
    try:
        running = {_pool(processes).submit(task): label for label, task in tasks.items()}
        yield ((running[future], future.result()) for future in as_completed(running))
    except BrokenExecutor:
        raise _died() from None
    finally:
        if not all(future.done() for future in running):
            stop_processes()


def _died() -> WorkerDiedError:
    stop_processes()
    return WorkerDiedError(
        "a worker process died, perhaps for lack of memory. Finished work is kept; run the same command again"
    )


class SentOnce:
    """Stands for a value in many tasks. Each worker unpickles it once, and so keeps whatever it has cached in it."""

    def __init__(self, value: object) -> None:
        self._pickled = cloudpickle.dumps(value)

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        return _unpickled, (self._pickled,)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> object:
    return cloudpickle.loads(pickled)


def are_started(processes: int) -> bool:
    """Return whether that many workers have been started, so that a short task is worth sending to them."""
    return processes in _pools


def warm_up(processes: int, *tasks: Callable[[], object]) -> None:
    """Give each process one of some tasks whose results do not matter, such as loading modules."""
    for task in itertools.islice(itertools.cycle(tasks), processes):
        _pool(processes).submit(task)


def load_planners() -> None:
    """Import what a worker's first tasks usually need."""
    import doseplan.control.planner
    import doseplan.experiments.store.plans  # noqa: F401


def collect_garbage_less_often() -> None:
    """Make Python look for cycles of dead objects less often. That takes a good part of the time of imports."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 10, 10)
    # Nor need it look for them on the way out, which takes half a second.
    atexit.register(gc.freeze)


@atexit.register
def stop_processes() -> None:
    """Kill every worker process that this module has started, without waiting for its task."""
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)


def end_with_parent(parent: int) -> None:
    """Make this process end if its parent does, so that `kill -9` leaves nothing running."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if not any(thread.name == "parent watch" for thread in threading.enumerate()):
        threading.Thread(target=watch, name="parent watch", daemon=True).start()


def _pool(processes: int) -> Any:
    """Return the executor with this many processes, which is started on first use and then kept."""
    # Unlike the standard library's, loky's processes need no `if __name__ == "__main__"` in a user's script.
    from loky import ProcessPoolExecutor

    if processes not in _pools:
        # The resource tracker tidies up after a killed worker; its warning that it had to would bury our own message.
        filters = dict.fromkeys([*os.environ.get("PYTHONWARNINGS", "").split(","), "ignore:resource_tracker"])
        os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
        # loky replaces a worker that has grown much, as one does on a large scenario, and nothing is lost.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs", UserWarning)
        _pools[processes] = ProcessPoolExecutor(
            processes, timeout=120, initializer=_serve, initargs=(os.getpid(),), env=_WORKER_ENVIRONMENT
        )
        # A process that runs a sweep's jobs waits for its children before it calls any `atexit` function, and so would
        # wait for their timeout. This is called sooner, and before the queues close, which has priority 10.
        Finalize(None, stop_processes, exitpriority=20)
    return _pools[processes]


def _serve(parent: int) -> None:
    """Set up a new worker. It ignores Ctrl-C, which its parent handles, and on POSIX it ends when its parent does."""
    collect_garbage_less_often()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        end_with_parent(parent)
