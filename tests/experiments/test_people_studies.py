"""Studies of people who differ from the equations."""

import json

import networkx as nx
import pytest
from cases import ROOT, published, town
from commands import run
from scipy import stats

import doseplan
from doseplan import Behaviour, InputError

HOMES = {"sizes": {1: 0.3, 4: 0.7}, "attack_rate": 0.2}
QUICK = {"workers": 1, "policies": ["by_incidence"], "agents": 5000}


def small(**changes):
    return published(horizon_days=28, decision_days=7, **changes)


@pytest.mark.slow
@pytest.mark.figures
def test_the_command_runs_rings_on_the_users_own_tables_and_again_from_its_manifest(tmp_path, capsys):
    (people := tmp_path / "people.csv").write_text("id,household\n" + "".join(f"{n},{n // 4}\n" for n in range(1000)))
    nx.write_edgelist(nx.gnm_random_graph(1000, 4000, seed=0), edges := tmp_path / "edges.txt")
    words = [
        *("scenario=folder", f"scenario.path={ROOT / 'examples' / 'ebola'}", "scenario.horizon_days=70", "workers=1"),
        *(f"behaviour.households.people={people}", "behaviour.households.attack_rate=0.1", "behaviour=none"),
        *(f"behaviour.network.edges={edges}", "behaviour.network.share=0.4", "behaviour.unreported=0.5"),
        *("policies=[ring]", "ring.rest=hotspots", "replicates=8", "study.gap_replicates=2"),
    ]
    assert run(*words, f"hydra.run.dir={tmp_path / 'first'}") == 0
    assert "Use ring, vaccinating the traced contacts" in capsys.readouterr().out
    said = (tmp_path / "first" / "report.html").read_text("utf-8")
    assert "500 copies of these people" in said
    assert "doses to traced contacts" in said
    results = doseplan.load(tmp_path / "first")
    assert results["gap"]["source"].to_list() == [
        "chance",
        "households",
        "network",
        "tracing",
        "unreported",
        "reporting_delay_days",
        "interaction",
    ]
    assert (tmp_path / "first" / "figures" / "transmission.png").exists()
    assert run(f"rerun={tmp_path / 'first'}", f"hydra.run.dir={tmp_path / 'again'}") == 0
    assert doseplan.load(tmp_path / "again")["outcomes"].equals(results["outcomes"])
    people.write_text("id,household\n1,1\n")
    assert run(f"rerun={tmp_path / 'first'}", f"hydra.run.dir={tmp_path / 'third'}") != 0
    assert "people.csv: has changed since" in capsys.readouterr().err
    assert doseplan.load(tmp_path / "first").verdict


def test_the_gap_has_a_part_for_each_and_adds_up():
    keys = {"households": HOMES, "network": nx.cycle_graph(500), "dispersion": 1, "clustering": 0.5, "refusal": 0.2}
    keys["network"] = {"edges": keys["network"], "attack_rate": 0.1}
    results = doseplan.stress(small(), behaviour=Behaviour(**keys), replicates=4, gap_replicates=2, **QUICK)
    gap, row = results["gap"], results["comparison"].filter(metric="cost").row(0, named=True)
    assert set(gap["source"]) == {"chance", *keys, "interaction"}
    assert gap["change_pct"].sum() == pytest.approx(row["gain_pct"] - row["deterministic_gain_pct"])
    assert (gap.filter(source="households")["ci_high"] > gap.filter(source="households")["change_pct"]).all()
    # The graph is named by its hash, and is not stored.
    assert len(json.dumps(results.manifest["experiment"]["behaviour"])) < 2000


@pytest.mark.slow
def test_the_report_gives_k_and_the_chances_of_dying_out_and_of_reaching_a_region():
    changes = {"regions.town.infectious": 1, "regions.village.population": 1000, "travel.background": 0.01}
    changes |= {"disease.r0": 2, "horizon_days": 200}
    scenario = town(20_000, changes, vaccine={"efficacy": 0, "doses_per_day": 1})
    results = doseplan.stress(
        scenario, behaviour=Behaviour(dispersion=0.5), policies=["none"], replicates=400, gap_replicates=0, workers=1
    )
    infections = results["outcomes"].filter(policy="none")["infections"]
    dying, reaching = results["outbreak"].filter(policy="none").to_dicts()
    assert dying["chance"] == (infections < 700).mean() == pytest.approx(0.73, abs=0.07)
    exact = stats.binomtest(round(400 * dying["chance"]), 400).proportion_ci()
    assert (dying["ci_low"], dying["ci_high"]) == pytest.approx(tuple(exact))
    assert reaching["region"] == "village"
    assert reaching["chance"] == pytest.approx(1 - dying["chance"], abs=0.02)
    row = results["transmission"].row(0, named=True)
    # Growing immunity spreads the mean too, which lowers k a little from 0.5 / 2.5.
    assert 0.15 < row["k"] < 0.2
    assert row["secondary_cases"] == pytest.approx(1, abs=0.01)
    assert row["community_share"] + row["travel_share"] == pytest.approx(1)
    assert f"k = {row['k']:.2g}" in (results.folder / "report.html").read_text()


@pytest.mark.parametrize(("levels", "engine"), [({"refusal": 0.1}, "counts"), ({"dispersion": 0.5}, "compiled")])
def test_a_stress_test_has_individual_agents_only_if_it_needs_them(levels, engine):
    found = doseplan.stress(small(), behaviour=Behaviour(**levels), replicates=2, gap_replicates=0, **QUICK)
    assert found.manifest["replay"]["engine"] == engine


def test_clustering_alone_is_refused_for_what_it_lacks_and_not_for_the_engine():
    with pytest.raises(doseplan.InputError, match=r"needs behaviour\.households"):
        doseplan.stress(small(), behaviour=Behaviour(clustering=0.5), **QUICK)


def test_break_even_and_sensitivity_choose_individual_agents():
    keys = {"behaviour": Behaviour(households=HOMES | {"attack_rate": 0}), "replicates": 2, **QUICK}
    found = doseplan.study(
        "breakeven", small(), parameter="behaviour.households.attack_rate", range=(0, 0.5), points=2, **keys
    )
    assert found.manifest["replay"]["engine"] == "compiled"
    assert found["curve"]["gain"].n_unique() == len(found["curve"])
    ranges = {"behaviour.dispersion": (0.2, 2)}
    found = doseplan.study("sensitivity", small(), behaviour="none", ranges=ranges, samples=4, fresh_samples=2, **QUICK)
    assert found["sobol"]["parameter"].to_list() == ["behaviour.dispersion", "chance"]
    assert found["sobol"]["total"][0] > 0


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        ("stress", {"behaviour": "none", "policies": ["ring"]}, "needs contacts to trace"),
        ("plan", {"policies": ["ring"]}, "which study=plan lacks"),
        ("stress", {"policies": ["ring"], "engine": "counts"}, "'ring' needs individual people"),
        ("stress", {"policies": ["ring"], "ring": {"rest": "hotspot"}}, "did you mean 'hotspots'"),
        ("stress", {"engine": "counts"}, "behaviour.households: needs individual people"),
        (
            "sensitivity",
            {"ranges": {"behaviour.dispersion": (0.05, 1), "behaviour.households.attack_rate": (0, 0.6)}},
            "with this dispersion",
        ),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(study, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        doseplan.study(
            study, small(), folder=tmp_path / "out", **{"behaviour": Behaviour(households=HOMES), **settings}
        )
    assert not (tmp_path / "out").exists()
