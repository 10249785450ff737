"""The built-in pathogens, and the scenarios in their pages of the manual."""

import re
import shutil

import pytest
from cases import ROOT

import doseplan
from doseplan import InputError, ProRata
from doseplan.scenario.shorthand import PATHOGENS

FILES = ROOT / "examples" / "pathogens"
PLACES = {"regions": {"a": {"population": 1e5, "infectious": 100}, "b": {"population": 5e4, "exposed": 20}}}
IN_THE_MANUAL = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "reference" / "diseases.md").read_text(), re.DOTALL)


def outbreak_of(pathogen, **fields):
    return doseplan.Scenario(**{"pathogen": pathogen, "vaccine": {"doses_per_day": 500}, **PLACES, **fields})


@pytest.mark.parametrize("pathogen", PATHOGENS)
def test_each_value_has_a_source_or_is_marked(pathogen):
    text = (FILES / f"{pathogen}.yaml").read_text()
    sources = set(re.findall(r"^# (\[\d+\])", text, re.MULTILINE))
    for line in text.splitlines():
        setting, _, comment = line.partition("#")
        if setting.strip() and not setting.strip().endswith(":"):
            cited = set(re.findall(r"\[\d+\]", comment))
            assert cited <= sources
            assert cited or "illustrative" in comment or "a choice" in comment, line


@pytest.mark.parametrize("pathogen", PATHOGENS)
def test_a_pathogen_needs_only_places_and_a_supply(pathogen):
    scenario = outbreak_of(pathogen, horizon_days=35)
    assert doseplan.reproduction_number(scenario) == pytest.approx(scenario.disease.r0)
    none, dosed = (doseplan.integrate(scenario, each).totals["cases"] for each in (doseplan.NoTreatment(), ProRata()))
    assert 0 < dosed < none
    assert doseplan.Scenario(**scenario.model_dump(mode="json")) == scenario


@pytest.mark.parametrize("pathogen", PATHOGENS)
@pytest.mark.parametrize("changes", [{"fatality": 0}, {"fatality": 0.2, "latent_days": 2, "immunity_days": 30}])
def test_the_released_keys_override_a_pathogen(pathogen, changes):
    given = outbreak_of(pathogen, disease=changes, horizon_days=14, count_running_infections=True)
    later = doseplan.override(
        outbreak_of(pathogen, horizon_days=14, count_running_infections=True),
        {f"disease.{key}": value for key, value in changes.items()},
    )
    assert given == later
    regions = {"a": {"population": 1e5, "compartments": {"exposed": 100}}}
    totals = doseplan.integrate(doseplan.override(given, {"regions": regions}), doseplan.NoTreatment()).totals
    assert totals["deaths"] == pytest.approx(changes["fatality"] * totals["cases"])


def test_a_copy_of_a_file_means_the_same(tmp_path):
    shutil.copy(FILES / "ebola.yaml", tmp_path / "mine.yaml")
    rest = "regions: {a: {population: 1000, infectious: 5}}\nvaccine: {doses_per_day: 5}\n"
    loaded = []
    for pathogen in ("ebola", "mine.yaml"):
        (tmp_path / "scenario.yaml").write_text(f"pathogen: {pathogen}\n{rest}")
        loaded.append(doseplan.load_scenario(tmp_path).model_dump(exclude={"pathogen"}))
    assert loaded[0] == loaded[1]


def test_an_unknown_pathogen_is_named():
    with pytest.raises(InputError, match="unknown pathogen 'colera'; did you mean 'cholera'"):
        outbreak_of("colera")


@pytest.mark.parametrize("text", IN_THE_MANUAL, ids=range(len(IN_THE_MANUAL)))
def test_the_scenarios_in_the_manual(text, tmp_path):
    (tmp_path / "scenario.yaml").write_text(text)
    scenario = doseplan.load_scenario(tmp_path, changes={"horizon_days": 49})
    assert doseplan.integrate(scenario, ProRata()).doses_given.sum(axis=(0, 2)).min() > 0
