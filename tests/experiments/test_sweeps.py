"""Nothing is lost, nothing is mixed, and any split of the work gives the same numbers."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import polars as pl
import psutil
import pytest
from cases import ROOT, published
from commands import SMALL, finish, numbers, run, start
from filelock import FileLock

import doseplan
from doseplan.control import planner
from doseplan.experiments.run.workers import cores, in_another_process, shared_out, stop_processes
from doseplan.experiments.store.manifest import read_manifest
from doseplan.experiments.store.plans import PlanRequest
from doseplan.messages import in_language, language

LONG = [*SMALL, "replicates=6000", "trajectories=5"]
TROUBLE = '''
import multiprocessing, os, pathlib, time
import doseplan

class Trouble:
    """Pro rata, except that it does as it is told while the file `trouble` exists."""

    def __init__(self, does):
        self.does = does

    def start(self, scenario):
        self.rule = doseplan.ProRata().start(scenario)
        return self

    def decide(self, observation):
        if pathlib.Path("trouble").exists():
            is_late = multiprocessing.parent_process() and len(list(pathlib.Path().glob("*/parts/main/*"))) > 2
            if self.does == "die" or (self.does == "die_late" and is_late):
                os._exit(9)
            if self.does == "raise":
                raise ZeroDivisionError("my own bug")
            while self.does == "wait" and pathlib.Path("trouble").exists():
                time.sleep(0.1)
        return self.rule.decide(observation)
'''
TROUBLED = [*SMALL[:3], *SMALL[4:], "policies=[mine,optimal]", "policy.mine.import=troubles.py:Trouble"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "troubles.py").write_text(TROUBLE)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert run(*LONG, "workers=1", f"hydra.run.dir={folder}") == 0
    return numbers(folder)


def parts(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("parts/main/*.parquet")}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "workers"),
    [
        pytest.param("ctrl_c", 2, marks=pytest.mark.full),
        ("kill", 2),
        pytest.param("ctrl_c", 1, marks=pytest.mark.full),
        pytest.param("kill", 1, marks=pytest.mark.full),
    ],
)
def test_an_interrupted_run_goes_on_to_the_same_numbers(tmp_path, unbroken, how, workers):
    out, words = tmp_path / "out", [*LONG, "hydra.run.dir=out"]
    process = start(*words, f"workers={workers}")
    wait_for(lambda: len(parts(out)) > 1)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT) if how == "ctrl_c" else process.kill()
    _, error = process.communicate(timeout=120)
    if how == "ctrl_c":
        assert process.returncode == 130
        assert "Traceback" not in error
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in children))
    saved = parts(out)
    with pytest.warns(UserWarning, match="not complete"):
        assert 0 < len(doseplan.load(out).outcomes) < 12_000
    assert run(*words, "workers=1") == 0
    assert numbers(out) == unbroken
    assert saved.items() < parts(out).items()


def test_this_process_is_one_of_the_workers_and_all_have_its_language(tmp_path):
    def meet():
        """No task ends before two processes have begun one."""
        (tmp_path / f"{os.getpid()}.began").touch()
        wait_for(lambda: len(list(tmp_path.glob("*.began"))) >= 2)
        return os.getpid(), language()

    with in_language("fr"), shared_out(((number, meet) for number in range(9)), workers=2) as finishing:
        found = list(finishing)
    assert sorted(number for number, _ in found) == list(range(9))
    assert {each for _, each in found} == {(os.getpid(), "fr"), (in_another_process(os.getpid), "fr")}


def test_a_failure_in_either_process_is_raised_and_stops_the_other(tmp_path):
    def work(failing, here):
        (tmp_path / f"{failing}{os.getpid() == here}").touch()
        wait_for((tmp_path / f"{failing}{os.getpid() != here}").exists)
        if failing == ("here" if os.getpid() == here else "there"):
            raise ZeroDivisionError(failing)
        time.sleep(100 * (failing == "here"))

    for failing in ("there", "here"):
        other = psutil.Process(in_another_process(os.getpid))
        tasks = [(number, partial(work, failing, os.getpid())) for number in range(2)]
        with pytest.raises(ZeroDivisionError, match=failing), shared_out(tasks, workers=2) as finishing:
            list(finishing)
    assert not other.is_running()


@pytest.mark.slow
def test_a_worker_that_grows_as_on_a_large_scenario_is_kept():
    def grow():
        sys.modules["builtins"].kept = b"x" * 400_000_000
        time.sleep(1.2)  # loky looks at a worker's memory at most once a second.
        return os.getpid()

    stop_processes()
    pids = set(map(in_another_process, [os.getpid, grow, os.getpid]))
    stop_processes()
    assert len(pids) == 1


@pytest.mark.slow
def test_a_launchers_process_does_not_wait_for_its_idle_workers_at_its_end():
    script = """
import os, joblib
from doseplan.experiments.run.workers import in_another_process
joblib.Parallel(2)([joblib.delayed(in_another_process)(os.getpid)])
"""
    # The workers' own timeout is twice as long.
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


@pytest.mark.full
@pytest.mark.skipif(cores() < 2, reason="needs two cores")
def test_a_dead_worker_loses_only_its_own_chunk(tmp_path):
    words = [*TROUBLED, "policy.mine.args.does=die_late", "replicates=300"]
    (tmp_path / "trouble").touch()
    status, _, error = finish(*words, "workers=2", "hydra.run.dir=out")
    assert (status, "a worker process died" in error, "Traceback" in error) == (1, True, False)
    saved = parts(tmp_path / "out")
    (tmp_path / "trouble").unlink()
    assert finish(*words, "hydra.run.dir=out")[0] == finish(*words, "hydra.run.dir=unbroken")[0] == 0
    assert numbers(tmp_path / "out") == numbers(tmp_path / "unbroken")
    assert len(saved) > 2
    assert saved.items() < parts(tmp_path / "out").items()


@pytest.mark.slow
def test_a_disk_that_fills_at_any_point_loses_nothing(tmp_path, monkeypatch, capsys):
    words, sync = [*SMALL, "replicates=6", "behaviour=none", "workers=1"], os.fsync
    assert run(*words, "hydra.run.dir=unbroken") == 0
    for room in itertools.count(0, 4):
        writes = itertools.count()

        def sync_until_full(file, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            sync(file)

        monkeypatch.setattr(os, "fsync", sync_until_full)
        if run(*words, "hydra.run.dir=out") == 0:
            break
        assert "No space left on device" in capsys.readouterr().err
        assert not list((tmp_path / "out").rglob("*.unfinished"))
    assert room >= 16
    assert numbers(tmp_path / "out") == numbers(tmp_path / "unbroken")


@pytest.mark.slow
def test_more_replicates_computes_only_the_new_ones(tmp_path, unbroken):
    words = [*SMALL, "trajectories=5", "workers=1", "hydra.run.dir=out"]
    assert run(*words, "replicates=130") == 0
    first = parts(tmp_path / "out")
    assert run(*words, "replicates=6000") == 0
    new = parts(tmp_path / "out").items() - first.items()
    assert min(int(path.name.split("-")[0]) for path, _ in new) == 130
    assert numbers(tmp_path / "out") == unbroken


def test_a_table_that_was_cut_short_is_refused_and_a_rerun_writes_it_again(tmp_path):
    words = [*SMALL[:3], "study=plan", "policies=[none]", "workers=1", "hydra.run.dir=out"]
    assert run(*words) == 0
    table = tmp_path / "out" / "schedule.csv"
    whole = table.read_bytes()
    table.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(doseplan.InputError, match=r"schedule\.csv: is shorter than it was written"):
        doseplan.load("out")["schedule"]
    assert run(*words) == 0
    assert table.read_bytes() == whole


@pytest.mark.slow
def test_another_config_input_or_process_is_refused(tmp_path, capsys):
    shutil.copytree(ROOT / "examples" / "two_cities", "own")
    words = ["scenario=folder", "scenario.path=own", *SMALL[2:], "replicates=2", "workers=1", "hydra.run.dir=out"]
    assert run(*words) == 0

    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*") if path.name != ".lock"}

    def refusal(*more):
        assert run(*words, *more) == 1
        assert contents() == before
        return capsys.readouterr().err

    before = contents()
    assert "differs in seed" in refusal("seed=1")
    assert "differs in behaviour.refusal" in refusal("behaviour.refusal=0.2")
    with FileLock("out/.lock"):
        assert "another doseplan process" in refusal()
    file = tmp_path / "own" / "scenario.yaml"
    file.write_text(file.read_text().replace("0.85", "0.9"))
    assert "differs in scenario.vaccine.efficacy" in refusal()
    (tmp_path / "own" / "schedule.csv").write_text("mine")
    assert "might overwrite" in refusal("hydra.run.dir=own")


def test_a_plan_is_cached_by_everything_that_affects_it(tmp_path, monkeypatch):
    def request(scenario=None, ad_hoc=False, solver="casadi", **settings):
        return PlanRequest(
            scenario or published(horizon_days=20), ad_hoc, doseplan.Planner(**settings), doseplan.Solver(name=solver)
        )

    others = [
        request(published(horizon_days=20, workability=1)),
        request(ad_hoc=True),
        request(starts=1),
        request(solver="cyipopt"),
    ]
    assert len({each.key for each in [request(), *others]}) == 5
    solves, solve = [], planner.plan_and_course
    monkeypatch.setattr(planner, "plan_and_course", lambda *args: solves.append(1) or solve(*args))
    first, second = request().solve(tmp_path), request().solve(tmp_path)
    assert len(solves) == 1
    assert first.summary() == second.summary()
    assert (first.timetable.rates == second.timetable.rates).all()
    (file,) = tmp_path.glob("*.json")
    file.write_text(file.read_text().replace("32", "23"))
    assert request().solve(tmp_path).objective == first.objective
    assert len(solves) == 2


@pytest.mark.parametrize("launcher", ["joblib", pytest.param("submitit_local", marks=pytest.mark.full)])
@pytest.mark.slow
def test_shards_join_into_the_numbers_of_one_job(tmp_path, unbroken, launcher):
    status, printed, error = finish(
        "-m", *LONG, "shards=3", "shard=range(3)", f"hydra/launcher={launcher}", "cache=plans", "hydra.sweep.dir=out"
    )
    assert status == 0, error
    (joined,) = (tmp_path / "out" / "collected" / "joined").iterdir()
    assert numbers(joined) == unbroken
    assert doseplan.load(joined).verdict in printed
    assert doseplan.load("out").outcomes.equals(doseplan.load(joined).outcomes)
    jobs = sorted((tmp_path / "out").glob("*=*"))
    assert len(jobs) == 3
    assert len({doseplan.load(job).manifest["plans"]["optimal"]["seconds"] for job in jobs}) == 1
    shutil.rmtree(jobs[1])
    assert "comparison" not in doseplan.load("out")


@pytest.mark.full
def test_shards_replay_a_leading_candidate_as_one_job_does(tmp_path):
    words = ["scenario=example_outbreak", "scenario.checks.past_dates=0", "policies=[none]", "candidates=[hotspots]"]
    words += ["replicates=24", "cache=plans"]
    assert finish(*words, "hydra.run.dir=one")[0] == 0
    assert finish("-m", *words, "shards=2", "shard=range(2)", "hydra.sweep.dir=out")[0] == 0
    (joined,) = (tmp_path / "out" / "collected" / "joined").iterdir()
    assert doseplan.load(joined).decision == doseplan.load("one").decision
    assert doseplan.load(joined).decision.stakes.gains["deaths"].replicates == 20


@pytest.mark.slow
def test_failing_jobs_cost_the_sweep_nothing_and_are_listed(tmp_path):
    (tmp_path / "trouble").touch()
    words = ["-m", *TROUBLED, "replicates=3", "policy.mine.args.does=die,raise,nothing", "hydra.sweep.dir=out"]
    status, _, error = finish(*words, "scenario.vaccine.efficacy=0.5,2")
    assert (status, "5 of 6 jobs did not finish" in error, "Traceback" in error) == (1, True, False)
    sweep = doseplan.load("out")
    reasons = {
        row[:2]: row[2]
        for row in sweep.jobs.select("policy.mine.args.does", "scenario.vaccine.efficacy", "reason").rows()
    }
    assert reasons["nothing", 0.5] is None
    assert "process died" in reasons["die", 0.5]
    assert reasons["raise", 0.5].startswith("ZeroDivisionError: my own bug (troubles.py")
    assert "scenario.vaccine.efficacy: must be a share" in reasons["nothing", 2]
    (tmp_path / "trouble").unlink()
    assert finish(*words, "scenario.vaccine.efficacy=0.5")[0] == 0
    collected = pl.read_csv("out/collected/collected.csv")
    assert collected.columns[:3] == ["policy.mine.args.does", "scenario.vaccine.efficacy", "policy"]
    assert set(collected["policy.mine.args.does"]) == {"die", "raise", "nothing"}


@pytest.mark.full
def test_a_sweep_does_not_grow_on_an_edited_input(tmp_path):
    shutil.copytree(ROOT / "examples" / "two_cities", "own")
    words = ["-m", "study=plan", "policies=[none]", "scenario=folder", "scenario.path=own", "hydra.sweep.dir=out"]
    assert finish(*words, "scenario.vaccine.efficacy=0.5,0.6")[0] == 0
    file = tmp_path / "own" / "scenario.yaml"
    file.write_text(file.read_text().replace("1.35", "3"))
    status, _, error = finish(*words, "scenario.vaccine.efficacy=0.6,0.7")
    assert (status, "2 of 2 jobs did not finish" in error, "scenario.yaml has changed" in error) == (1, True, True)
    assert doseplan.load("out").jobs["status"].to_list() == ["complete", "complete", "failed"]


@pytest.mark.full
def test_a_running_sweep_can_be_collected_and_a_killed_one_goes_on(tmp_path):
    (tmp_path / "trouble").touch()
    words = ["-m", *TROUBLED, "replicates=3", "policy.mine.args.does=nothing,wait,last", "hydra.sweep.dir=out"]
    process = start(*words, "hydra.launcher.n_jobs=1")
    wait_for(lambda: len(list(tmp_path.glob("out/*/manifest.json"))) == 2)
    assert run("study=collect", "study.path=out") == 0
    assert doseplan.load("out/collected").jobs["status"].to_list() == ["complete", "running", "missing"]
    process.kill()
    process.communicate(timeout=120)
    assert doseplan.load("out").jobs["status"].to_list() == ["complete", "stopped", "missing"]
    (tmp_path / "trouble").unlink()
    assert finish(*words)[0] == 0
    assert doseplan.load("out").complete


@pytest.mark.full
@pytest.mark.parametrize(
    "more",
    [
        ["hydra.launcher.n_jobs=64", "workers=64"],
        [],
        ["workers=64"],
        ["hydra/launcher=submitit_local"],
    ],
)
def test_jobs_times_workers_stay_within_the_cores(tmp_path, more):
    process, most = start("-m", *SMALL, "replicates=100", "seed=1,2,3", "hydra.sweep.dir=out", *more), 0
    while process.poll() is None:
        manifests = [read_manifest(path) for path in tmp_path.glob("out/*/manifest.json")]
        running = [each["experiment"] for each in manifests if not each["complete"]]
        most = max(most, sum(each["setup"]["workers"] for each in running if "setup" in each))
        time.sleep(0.05)
    assert process.returncode == 0
    assert 1 <= most <= cores()


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "jobs", "smaller"),
    [
        ("published_grid", 8, "scenario.supply=0.1"),
        ("behaviour_sweep", 12, "replicates=3"),
        ("deterministic_vs_stochastic", 9, "replicates=3"),
    ],
)
def test_named_experiments_run(name, jobs, smaller):
    status, _, error = finish(
        f"experiment={name}", smaller, "planner.starts=1", "scenario.horizon_days=21", "hydra.sweep.dir=out"
    )
    assert status == 0, error
    assert doseplan.load("out").jobs["status"].to_list() == ["complete"] * jobs
