import json
import re
import shlex
import shutil
import subprocess
import sys

import polars as pl
import pytest
from cases import ROOT, SHARED, needs_shared
from commands import SMALL, finish, numbers, run

import doseplan
from doseplan.experiments.cli.command import composed
from doseplan.experiments.store.fingerprints import FREE_TO_CHANGE
from doseplan.experiments.store.overrides import job_name

MINE = f"policy.mine.import={ROOT / 'examples' / 'follow_the_cases.py'}:FollowTheCases"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_job_writes_the_interface(tmp_path, capsys):
    assert run("agents=20000", "replicates=4", "workers=1", "study.gap_replicates=0", "hydra.run.dir=out") == 0
    metrics = {"infections", "cases", "deaths", "cost", "damages", "treatment_cost", "workability_cost"}
    columns = {
        "deterministic": {"policy", "population", *metrics},
        "schedule": {"policy", "day", "days", "region", "group", "treatment", "doses"},
        "outcomes": {"policy", "replicate", "doses_supplied", "doses_given", "doses_wasted", "doses_left", *metrics},
        "comparison": {"policy", "metric", "deterministic_gain_pct", "gain_pct", "ci_low", "ci_high"}
        | {"gain_p05", "gain_p95", "win_share", "verdict"},
    }
    for name, wanted in columns.items():
        assert wanted <= set(pl.read_csv(f"out/{name}.csv").columns)
    assert pl.read_parquet("out/trajectories.parquet").shape == (4 * 4 * 123 * 2, 9)
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert (manifest["complete"], manifest["format_version"]) == (True, 1)
    assert manifest["plans"]["optimal"]["status"] == "Solve_Succeeded"
    printed = capsys.readouterr().out
    assert "where the equations give 0.297% lower cost" in manifest["verdict"]
    assert re.search(r"\n(Use|Keep to) .*\n(?s:.*)\n +optimal .* 0.297% lower", printed)
    assert printed.count("in nine of ten  ") == 1
    assert "Solve_Succeeded" not in printed
    assert "fewer than a million agents" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scenario.supply=-0.1", "scenario.supply: must be a share from 0 to 1"),
        ("scenario.efficacy=nan", "scenario.efficacy: must be a share from 0 to 1, not nan"),
        ("scenario.supply=null", "scenario.supply: must be a share from 0 to 1, not empty"),
        ("~scenario.preset", "scenario.preset"),
        ("behaviour.refusal=1.5", "behaviour.refusal: must be a share"),
        ("behaviour.refusl=0.5", "did you mean 'refusal'"),
        ("scenario.travel=noncompliant scenario.travel.day_share_away=0.2", "one would undo the other"),
        ("replicats=5", "did you mean 'replicates'"),
        ("+replicats=5", "did you mean 'replicates'"),
        ("study=fairness +equality=doses", "did you mean 'study.equality'"),
        ("replicates=0", "replicates: must be greater than or equal to 1"),
        ("agents=1.5", "agents: must be a whole number"),
        ("agents=1e13 engine=compiled", "engine=counts"),
        ("policies=optimal", "policies: must be a list"),
        ("policies=[]", "policies: give at least one"),
        ("policies=[optimum]", "did you mean 'optimal'"),
        ("policies=[none,none]", "listed twice"),
        ("baseline=prorata", "did you mean 'pro_rata'"),
        ("objective=qalys", "needs disease.qalys_per_death"),
        ("engine=fast", "engine: must be 'mesa', 'compiled' or 'counts'"),
        ("study=stres", "study/stres"),
        ("scenario=folder", "scenario.path: is missing"),
        ("scenario=folder scenario.path=Forlì(1)", "there is no folder Forlì(1)"),
        ("scenario.supply=0.1,0.2", "multirun"),
        ("policies=[mine] policy.mine.schedule=~/no_such.csv", "no_such.csv: cannot be read"),
        ("policies=[mine] policy.mine.import=no_such:Thing", "cannot import 'no_such'"),
        ("policy.mine.priority=[all]", "is not among the policies"),
        (f"person={ROOT / 'examples' / 'isolating.py'}:Isolating", "use engine=mesa"),
        ("scenario.vaccine.minimum_per_day=40000", "infeasible"),
        ("solver.max_iterations=2 scenario.horizon_days=14", "Maximum_Iterations_Exceeded"),
        ("study=collect study.path=nowhere", "there is no folder nowhere"),
        ("study=reproduce scenario.supply=0.2", "the paper's own settings"),
    ],
)
def test_bad_input_gets_a_short_error_and_leaves_nothing(words, message, tmp_path, capsys):
    assert run(*words.split(), "workers=1", "hydra.run.dir=out") == 1
    error = capsys.readouterr().err.split("doseplan: ")[1]
    assert message in error
    assert len(error) < 400
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_an_error_in_a_worker_has_no_traceback():
    status, _, error = finish("solver.max_iterations=2", "scenario.horizon_days=14", "workers=2")
    assert status == 1
    assert "Maximum_Iterations_Exceeded" in error
    assert "Traceback" not in error


def test_help_names_every_rule_and_loads_nothing_heavy():
    from doseplan.control.rules import RULES

    script = "import sys; from doseplan.experiments.cli import main\ntry: main()\nfinally: print(sorted(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", script, "--help"], text=True)
    assert all(name in printed for name in RULES)
    assert not any(f"'{module}'" in printed for module in ("pyomo", "mesa", "numba", "polars", "matplotlib"))


def test_a_written_schedule_can_be_read_back_as_a_policy(tmp_path):
    assert run(*SMALL[:5], "study=plan", "workers=1", "hydra.run.dir=first") == 0
    shutil.copy("first/schedule.csv", "my plan (1).csv")
    words = ["policies=[mine]", "policy.mine.schedule=my plan (1).csv", "policy.mine.select=optimal"]
    assert run(*SMALL[:3], *words, "study=plan", "workers=1", "hydra.run.dir=second") == 0
    first, second = (doseplan.load(name) for name in ("first", "second"))
    assert second.deterministic["infections"][0] == pytest.approx(first.deterministic["infections"][0], rel=1e-9)
    assert "my plan (1).csv" in second.manifest["input_hashes"]


@pytest.mark.slow
def test_the_manifest_alone_reruns_a_result_but_loads_no_code(tmp_path, capsys):
    shutil.copytree(ROOT / "examples" / "two_cities", "own")
    (tmp_path / "own" / "plan.csv").write_text("day,days,region,doses\n0,7,Uplands,50000\n")
    words = [
        *SMALL[2:3],
        *SMALL[4:],
        "scenario=folder",
        "scenario.path=own",
        "policies=[optimal,mine,file]",
        "replicates=3",
    ]
    own = [MINE, "policy.mine.args.power=2"]
    assert run(*words, *own, "policy.file.schedule=own/plan.csv", "seed=5", "workers=1", "hydra.run.dir=first") == 0
    shutil.rmtree("own")
    shutil.copy("first/manifest.json", "kept.json")
    again = ["rerun=kept.json", "workers=1", "cache=fresh", "hydra.run.dir=second"]
    assert run(*again) == 1
    assert "give the same as policy.mine.import" in capsys.readouterr().err
    assert run(*again, MINE) == 1
    assert run(*again, *own, "seed=6") == 1
    assert run(*again, *own) == 0
    assert numbers(tmp_path / "first") == numbers(tmp_path / "second")


@pytest.mark.slow
def test_default_folders_follow_the_settings_and_the_inputs(tmp_path):
    shutil.copytree(ROOT / "examples" / "two_cities", "own")
    words = ["study=plan", "scenario=folder", "scenario.path=own", "policies=[none]", "scenario.horizon_days=7"]
    assert run(*words, "workers=1") == run(*reversed(words), "replicates=7", "workers=1") == 0
    assert len(list((tmp_path / "outputs").iterdir())) == 1
    file = tmp_path / "own" / "scenario.yaml"
    file.write_text(file.read_text().replace("0.85", "0.9"))
    assert run(*words, "workers=1") == 0
    assert len(list((tmp_path / "outputs").iterdir())) == 2


def test_keys_that_no_config_file_lists_need_no_plus():
    words = ["study=plan", "scenario.disease.r0.j-1=2", "planner={starts:1,new:2}", "+scenario.name=x", "~seed"]
    config = composed(words)
    assert (config["study"]["name"], config["scenario"]["name"], "seed" in config) == ("plan", "x", False)
    assert config["scenario"]["disease"] == {"r0": {"j-1": 2}}
    assert config["planner"] == composed([])["planner"] | {"starts": 1, "new": 2}


@pytest.mark.slow
def test_the_command_line_replaces_a_files_sweep_and_sweeps_a_key_that_it_does_not_list(tmp_path):
    fixed = [
        "scenario.treatment=drug",
        "scenario.supply=0.1",
        "scenario.immunity=permanent",
        "scenario.travel=compliant",
    ]
    more = ["experiment=published_grid", "policies=[none]", "workers=1"]
    status, _, error = finish(*more, *fixed, "scenario.horizon_days=7,8", "hydra.sweep.dir=out")
    assert status == 0, error
    assert doseplan.load("out").jobs["status"].to_list() == ["complete"] * 2
    for days in (7, 8):
        words = [*fixed, *more, f"scenario.horizon_days={days}"]
        manifest = json.loads((tmp_path / "out" / job_name(words, FREE_TO_CHANGE) / "manifest.json").read_text())
        assert manifest["command"] == shlex.join(["doseplan", *words])


def test_a_shortened_job_name_keeps_the_start_of_a_list_and_the_end_of_a_path():
    name = job_name(["policies=[optimal,pro_rata,none]", "scenario.path=/a/long/way/to/haiti"], ())
    assert name.startswith("policies=optimal,")
    assert "path=haiti" in name


def test_job_names_are_safe_and_distinct():
    names = {job_name([f"a={value}"], ()) for value in ("../x", ".._x", "X", "x", "x" * 300, "x" * 301)}
    assert len({name.lower() for name in names}) == 6
    assert all("/" not in name and len(name) < 120 for name in names)


@pytest.mark.slow
@needs_shared
def test_new_york_and_new_jersey_from_real_figures(tmp_path):
    def table(name):
        return pl.read_csv(SHARED / "data" / "us-states" / f"{name}.csv", infer_schema=False)

    people, regions, codes = dict(table("regions").select("region", "population").rows()), {}, ("36", "34")
    for code in codes:
        cases = dict(table("cases").filter(region=code).select("date", pl.col("cases").cast(int)).rows())
        per_day = 3.1 * (cases["2021-01-03"] - cases["2020-12-20"]) / 14
        state = {"exposed": 3 * per_day, "infectious": 5 * per_day, "recovered": 4.3 * cases["2021-01-03"]}
        regions[code] = {"population": people[code], **state}
    share = sum(int(people[code]) for code in codes) / sum(map(int, people.values()))
    scenario = {
        "horizon_days": 91,
        "decision_days": 7,
        "regions": regions,
        "travel": {
            "links": table("travel")
            .filter(pl.col("origin").is_in(codes), pl.col("destination").is_in(codes))
            .to_dicts()
        },
        "disease": {"r0": 1.35, "latent_days": 3, "infectious_days": 5, "fatality": 0.007},
        "vaccine": {
            "efficacy": 0.9,
            "deliveries": {date: share * int(doses) / 2 for date, doses in table("supply").rows()},
        },
    }
    (tmp_path / "scenario.yaml").write_text(json.dumps(scenario))
    words = ["scenario=folder", "scenario.path=.", "scenario.start=2021-01-04", "behaviour=none", "engine=counts"]
    assert run(*words, "replicates=10", "workers=1", "hydra.run.dir=out") == 0
    row = doseplan.load("out").comparison.filter(policy="optimal", metric="infections").row(0, named=True)
    assert row["deterministic_gain_pct"] > 0
    assert row["gain_pct"] == pytest.approx(row["deterministic_gain_pct"], abs=row["ci_high"] - row["ci_low"])


def test_a_region_that_is_not_named_keeps_the_presets_behaviour(tmp_path):
    words = ["study=plan", "policies=[none]", "behaviour=severe", "behaviour.refusal.j1=0.5", "workers=1"]
    assert run(*words, f"hydra.run.dir={tmp_path / 'out'}") == 0
    stored = doseplan.load(tmp_path / "out").manifest["experiment"]["behaviour"]
    assert stored["refusal"] == {"default": doseplan.behaviour("severe").refusal, "j1": 0.5}
    assert stored == doseplan.behaviour("severe", refusal={"j1": 0.5}).model_dump(mode="json") | {"from_scenario": {}}
