"""The manual: its links, its figures, and every example in it."""

import contextlib
import re
import shlex
import shutil
import sys
import types

import pytest
from cases import ROOT, recorded_verdicts
from commands import finish, run, without_figures

import doseplan
from doseplan.experiments.run.study import STUDIES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ARCHITECTURE = ROOT / "docs" / "architecture.md"
# The first needs a cluster. The others take minutes, and have tests of their own.
NOT_HERE = re.compile("launcher=slurm|study=reproduce|experiment=")
LONG_PAGES = ("campaigns", "findings", "households", "large-runs", "outbreak", "policies", "studies", "tables")
LONG_COMMANDS = re.compile("study=(combination|fairness|next_week)|replan,robust")
"""Like the long pages, these are left to a full run."""
SMALLER = {
    "districts": ["replicates=2", "scenario.checks.past_dates=0", "scenario.horizon_days=28"],
    r"study=(inspect|forecast|plan|next_week|collect|priority|fairness)|rerun=": [],
    "study=calibrate": ["study.draws=100", "study.samples=100", "study.chance_replicates=20"],
    "study=backtest": ["study.range_replicates=2", "study.starts=[2030-11-04]"],
    "study=sensitivity": ["study.samples=16", "study.fresh_samples=20"],
    "study=breakeven": ["replicates=3", "study.points=3", "study.map_replicates=2", "planner.starts=1"],
    "study=economics": ["replicates=3", "steps_per_day=4", "behaviour=none"],
    "replan,robust": ["replicates=2", "scenario.horizon_days=28", "planner.starts=1"],
    "precision=": ["max_replicates=100", "planner.starts=1"],
    "shards=": ["replicates=8", "agents=20000", "planner.starts=1"],
    "_country|/country|_outbreak|my-outbreak": [
        "replicates=3",
        "scenario.checks.past_dates=1",
        "scenario.horizon_days=42",
    ],
    "": ["replicates=3", "agents=20000", "planner.starts=1"],
}
"""By the first pattern that a command matches. A full run takes the tutorials as they are written."""
QUOTED = {
    "campaigns": [
        ("Vaccinate 13 of the 60 regions with 900,000 doses, from 2031-09-22 to 2031-10-17.",),
        ("about 33,000",),
        ("about 22,000",),
        ("about 3,700 more cases",),
        ("about 20,000 more",),
    ],
    "outbreak": [("5,248 cases",), ("about 1,000 fewer deaths and 1,300 fewer cases",), ("about 680",), ("in 100 of",)],
    "own-model": [("23.2% fewer bed days",), ("18.1%",), ("about 240",)],
    "households": [("55% fewer", "55.1% fewer"), ("now 60%", "60.5% fewer"), ("79% fewer", "78.8% fewer")],
}
"""The figures that a tutorial quotes: as it gives them and, if that differs, as its commands print them."""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [
        line for line in lines if line.startswith(("uv run doseplan ", "cp ", "mkdir ")) and not NOT_HERE.search(line)
    ]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.py"))
    # Other tests import these too, and one process cannot hold two modules of one name.
    for script in (ROOT / "examples").glob("*.py"):
        (tmp_path / "examples" / script.name).symlink_to(script)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for name in doseplan.__all__:
        assert getattr(doseplan, name).__name__ == name
        assert f"`{name}`" in manual


def test_links_between_pages_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)([^)]+)", page.read_text())]
    assert len(links) > 20
    for page, link in links:
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], link


def test_every_page_is_in_the_readme_and_every_page_that_the_code_names_exists():
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in PAGES[0].read_text()] == []
    folders = ("abm", "benchmarks", "conf", "control", "examples", "experiments", "src")
    files = [file for name in folders for ending in ("py", "yaml") for file in (ROOT / name).rglob(f"*.{ending}")]
    named = {name for file in files for name in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text())}
    assert len(named) > 10
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_each_headline_figure_stands_in_the_page_that_it_links_to():
    items = PAGES[0].read_text().split("## Headline figures")[1].split("##")[0].split("\n- ")[1:]
    assert len(items) >= 3
    for item in items:
        page = (ROOT / re.search(r"\]\(([^)#]+)", item)[1]).read_text()
        figures = re.findall(r"\d+(?:\.\d+)?", re.sub(r"\]\(.*?\)", "", item))
        assert figures
        assert [each for each in figures if not re.search(rf"(?<![\d.]){re.escape(each)}(?!\d)", page)] == []


def test_the_page_about_the_papers_counts_the_recorded_verdicts():
    page = (ROOT / "docs" / "methods" / "papers.md").read_text()
    for (scenario,), claims in recorded_verdicts().group_by("scenario"):
        counts = " | ".join(str((claims["verdict"] == each).sum()) for each in ("holds", "partly", "fails"))
        assert re.search(rf"`scenario={scenario}[^|]*\| {counts} \|", page), scenario


def kind_of_report(line):
    return tuple(sorted(re.findall(r"\b(?:study|scenario)=\S+", line)))


FIRST_OF_EACH_KIND = {kind_of_report(line): line for page in PAGES[::-1] for line in commands(page)[::-1]}.values()
"""The commands whose figures are drawn."""


def figures_of_the_report_in_the_readme():
    quoted = " ".join(re.findall("^> (.*)", PAGES[0].read_text(), re.MULTILINE))
    return re.findall(r"\d[\d,-]*\d", quoted)


def printed_by(line, words, capsys):
    """A sweep needs a process of its own, as it shares out the cores through the environment."""
    if "-m" in words:
        status, printed, error = finish(*words)
    else:
        with contextlib.nullcontext() if line in FIRST_OF_EACH_KIND else without_figures():
            status = run(*words, *([] if "workers=" in line else ["workers=1"]))
        printed, error = capsys.readouterr()
    assert status == 0, f"{line}\n{error}"
    return printed


@pytest.mark.slow
@pytest.mark.figures
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.full if page.stem in LONG_PAGES else ())
        for page in PAGES
        if commands(page)
    ],
)
def test_the_commands_of_a_page_run_in_turn(page, clone, capsys, pytestconfig):
    is_in_full = pytestconfig.getoption("--all-figures")
    is_as_written, printed = is_in_full and page.parent.name == "tutorials", ""
    for line in (each for each in commands(page) if is_in_full or not LONG_COMMANDS.search(each)):
        words = shlex.split(line, comments=True)
        if words[0] == "cp":
            shutil.copytree(*words[-2:])
            continue
        if words[0] == "mkdir":
            (clone / words[1]).mkdir()
            (clone / words[1] / "scenario.yaml").write_text(blocks(page, "yaml")[0])
            continue
        smaller = next(more for pattern, more in SMALLER.items() if re.search(pattern, line) or not pattern)
        smaller = [] if is_as_written else smaller
        replaced = tuple(word.split("=")[0] + "=" for word in smaller)
        printed += printed_by(line, [*(word for word in words[3:] if not word.startswith(replaced)), *smaller], capsys)
        assert printed.endswith("report.html\n"), line
    if is_as_written:
        text = " ".join(page.read_text().split())
        assert [each for each in QUOTED[page.stem] if each[0] not in text or each[-1] not in printed] == []
    if is_as_written and page.stem == "campaigns":
        figures = figures_of_the_report_in_the_readme()
        assert len(figures) > 5
        assert [each for each in figures if each not in printed] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", [code for page in PAGES if page != ARCHITECTURE for code in blocks(page, "python")], ids=len
)
def test_python_in_the_manual_runs(code, clone, capsys):
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out


@pytest.mark.figures
def test_the_study_in_the_architecture_page_runs_as_soon_as_its_module_exists(monkeypatch, tmp_path):
    module = types.ModuleType("doseplan.experiments.studies.peak")
    exec(blocks(ARCHITECTURE, "python")[0], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(STUDIES, "peak", False)
    results = doseplan.study(
        "peak", doseplan.two_jurisdictions(horizon_days=60), policies=["none"], workers=1, folder=tmp_path, from_day=20
    )
    assert results.verdict == "pro_rata has the lowest peak."
    assert list(tmp_path.rglob("peaks.png"))
