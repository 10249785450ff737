"""Spreading tasks over workers, within the cores that this job has been given.

The job's own process is one of its workers. It already has the libraries and the scenario, which each other process
must load and hold again.
"""

import atexit
import contextlib
import ctypes
import gc
import itertools
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from functools import lru_cache
from multiprocessing.util import Finalize
from typing import Any, Generic, TypeVar

import cloudpickle

from doseplan.errors import DoseplanError
from doseplan.messages import in_language, language

CORES_VARIABLE = "DOSEPLAN_CORES"
"""The environment variable in which a sweep tells each job how many cores it may use."""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_TURN_SECONDS = 2e-4
"""How long a thread that passes on tasks or results waits for Python's lock. It does so for every 64 kB."""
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


@contextlib.contextmanager
def shared_out(
    tasks: Iterable[tuple[Label, Callable[[], Result]]], workers: int
) -> Iterator[Iterator[tuple[Label, Result]]]:
    """Start labelled tasks on the other workers, and give an iterator of each one's label and result as it finishes.

    This process takes its share while it is in that iterator. A list of tasks is offered whole at once. A generator is
    read only a little ahead, so it can shape its later tasks by the earlier results. If a task is still running when
    the block is left, the other processes are killed.
    """
    if workers == 1:
        yield ((label, task()) for label, task in tasks)
        return
    sharing, usual_turn_seconds = _Sharing(tasks, workers), sys.getswitchinterval()
    try:
        sys.setswitchinterval(_TURN_SECONDS)
        sharing.offer(len(tasks) if isinstance(tasks, list) else 2 * workers)
        for _ in range(workers - 1):
            threading.Thread(target=sharing.feed, args=(_pool(workers - 1),), daemon=True).start()
        yield sharing.results()
    except BrokenExecutor:
        raise _died() from None
    finally:
        sys.setswitchinterval(usual_turn_seconds)
        sharing.end()


class _Sharing(Generic[Label, Result]):
    """A queue of tasks, from which this process takes, and so does a thread on behalf of each other process."""

    def __init__(self, tasks: Iterable[tuple[Label, Callable[[], Result]]], workers: int) -> None:
        self._tasks, self._workers, self._unfinished = iter(tasks), workers, 0
        self._waiting: queue.SimpleQueue[tuple[Label, Callable[[], Result], bytes] | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Label, Result] | BaseException] = queue.SimpleQueue()

    def offer(self, count: int) -> None:
        """Read tasks until `count` are waiting."""
        for label, task in itertools.islice(self._tasks, max(count - self._waiting.qsize(), 0)):
            # Another thread could not pickle it, while this one changes what its objects have cached.
            self._waiting.put((label, task, cloudpickle.dumps((language(), task))))
            self._unfinished += 1

    def feed(self, pool: Any) -> None:
        """Keep one process of the pool busy."""
        try:
            # No task is taken for a process that is still starting, as this one may get to it sooner.
            pool.submit(int).result()
            while item := self._waiting.get():
                self._finished.put((item[0], pool.submit(_run, item[2]).result()))
        except BaseException as error:
            self._finished.put(error)

    def results(self) -> Iterator[tuple[Label, Result]]:
        """Yield what the other processes have finished, and run a task here whenever there is nothing."""
        while self._unfinished:
            if self._finished.empty() and (item := self._taken()):
                self._finished.put((item[0], item[1]()))
            if isinstance(found := self._finished.get(), BaseException):
                raise found
            self._unfinished -= 1
            yield found
            self.offer(2 * self._workers)

    def end(self) -> None:
        """Drop the tasks that are waiting, stop any that are running, and let the threads go."""
        while self._taken():
            self._unfinished -= 1
        if self._unfinished:
            stop_processes()
        for _ in range(self._workers - 1):
            self._waiting.put(None)

    def _taken(self) -> tuple[Label, Callable[[], Result], bytes] | None:
        with contextlib.suppress(queue.Empty):
            return self._waiting.get_nowait()
        return None


def _run(pickled_task: bytes) -> object:
    code, task = cloudpickle.loads(pickled_task)
    with in_language(code):
        return task()


def in_another_process(task: Callable[[], Result]) -> Result:
    """Return a task's result from a process whose crash this one survives."""
    try:
        result: Result = _pool(1).submit(task).result()
    except BrokenExecutor:
        raise _died() from None
    except KeyboardInterrupt:
        stop_processes()
        raise
    return result


def _died() -> WorkerDiedError:
    stop_processes()
    return WorkerDiedError(
        "a worker process died, perhaps for lack of memory. Finished work is kept; run the same command again"
    )


class SentOnce(Generic[Result]):
    """A function for many tasks. Each worker unpickles it once, and so keeps whatever it has cached in it."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function, self._pickled = function, cloudpickle.dumps(function)

    def __call__(self, *arguments: object) -> Result:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        return _unpickled, (self._pickled,)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> object:
    return cloudpickle.loads(pickled)


def are_started(workers: int) -> bool:
    """Return whether there are so many workers already, so that a short task is worth sending to them."""
    return workers - 1 in _pools


def warm_up(workers: int, task: Callable[[], object]) -> None:
    """Give each of the other workers a task whose result does not matter, such as loading modules."""
    for _ in range(workers - 1):
        _pool(workers - 1).submit(task)


def load_planners() -> None:
    """Import what a worker's first tasks usually need."""
    import doseplan.control.planner
    import doseplan.experiments.store.plans  # noqa: F401


def load_stepper() -> None:
    """Compile or load the kernels that a forecast is planned with."""
    from doseplan.control.gradient.planner import rule_doses
    from doseplan.control.gradient.rollout import Rollout
    from doseplan.model.equations import equations_of
    from doseplan.presets import override, two_jurisdictions

    equations = equations_of(override(two_jurisdictions(horizon_days=1), {"ensemble": {}, "objective": "cases"}))
    Rollout(equations).gradient(rule_doses(equations), equations.population)


def collect_garbage_less_often() -> None:
    """Make Python look for cycles of dead objects less often. That takes a good part of the time of imports."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 10, 10)
    # Nor need it look for them on the way out, which takes half a second.
    atexit.register(gc.freeze)


def return_freed_memory() -> None:
    """Give the system the memory that NumPy has freed. GNU's C library would keep it, and polars could not use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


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
