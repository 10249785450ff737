import csv
import re

import pytest
from browser import needs_chromium, opened
from cases import campaign, town

import doseplan

NAMES = ["<script>document.title='run'</script>", "=1+1", "@x", "'quoted", "$\\frac$", "[/bold]", "_first", "01", "NA"]
pytestmark = pytest.mark.figures


@pytest.fixture(scope="module")
def results():
    regions = {name: {"population": 1e6, "exposed": 1000 * (1 + index)} for index, name in enumerate(NAMES)}
    scenario = town(
        name="<b>bold</b>",
        regions=regions,
        horizon_days=21,
        decision_days=7,
        vaccine={"efficacy": 0.9, "doses_per_day": 5e4},
    )
    policies = {"-2+3": "highest_incidence", "<img>[/bold]": "none"}
    return doseplan.stress(scenario, policies=policies, behaviour="none", engine="counts", replicates=8, workers=1)


def test_no_cell_of_any_table_starts_a_formula(results):
    files = list(results.folder.glob("*.csv"))
    cells = {cell for file in files for row in csv.reader(file.read_text().splitlines()) for cell in row}
    assert {"'=1+1", "'-2+3"} <= cells
    assert not [cell for cell in cells if re.match(r"[=+@-]", cell) and not re.fullmatch(r"-[\d.e+-]+", cell)]


def test_names_come_back_as_they_were(results):
    assert doseplan.load(results.folder).regions["region"].unique(maintain_order=True).to_list() == NAMES
    timetable = doseplan.load_schedule(results.folder / "schedule.csv", results.scenario, select="-2+3")
    assert timetable.rates[0, 0, 0].argmax() == len(NAMES) - 1


def test_the_terminal_prints_names_as_they_are(results, capsys):
    from doseplan.experiments.cli.terminal import show

    show(results)
    assert "[/bold]" in capsys.readouterr().out


def test_the_report_is_one_file_with_the_advice_first_and_the_assumptions_last(results):
    page = (results.folder / "report.html").read_text()
    assert not re.search(r"<script|<b>|<link|(src|href)=\"(?!data:|#)", page)
    places = [page.index(mark) for mark in ('class="action"', "<table", "<figure", ">Limits<", 'id="assumptions"')]
    assert places == sorted(places)
    assert {path.name for path in (results.folder / "figures").glob("allocation.*")} == {
        "allocation.png",
        "allocation.pdf",
    }


def test_first_doses_are_not_shown_as_all_doses():
    def titles(changes):
        results = doseplan.study("plan", campaign({"horizon_days": 14} | changes), policies=["none"], workers=1)
        (draw,) = (each.figure[1] for each in results.story().sections if each.figure and each.figure[0] == "overview")
        return " ".join(axes.get_title(side) for axes in draw().axes for side in ("left", "center"))

    assert "First doses sent a day" in titles({})
    assert "Doses sent a day" in titles({"vaccine.second_dose_days": None, "regions.north.second_doses_owed": 0})


@pytest.mark.slow
@needs_chromium
def test_names_stay_text_in_a_browser(results):
    with opened(results.folder) as page:
        assert page.title().startswith("Stress test: <b>bold</b>")
        assert all(name in page.inner_text("body") for name in NAMES)
        assert all(name in page.locator("#figure-regions .wide").text_content() for name in NAMES[1:])
        assert page.locator("script, img, b").count() == 0
