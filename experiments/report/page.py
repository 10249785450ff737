"""report.html: one file that opens offline, with each figure also saved for papers."""

import base64
import io
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from doseplan.experiments.report.content import Report
from doseplan.experiments.report.style import styled
from doseplan.experiments.store.files import write_bytes
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.dotted import flatten

_MOST_SETTING_LETTERS = 600


def save_figures(report: Report, folder: Path, share: slice) -> dict[str, str]:
    """Save a share of the report's figures under figures/, and return their pictures by name, for `write_page`."""
    figures = {section.figure[0]: section.figure[1] for section in report.sections if section.figure}
    return {name: _save(draw, folder / "figures" / name) for name, draw in list(figures.items())[share]}


def write_page(report: Report, results: StoredRun, pictures: dict[str, str], *, uses_scenario: bool) -> None:
    """Write report.html, which lists the settings of the scenario if the study uses one."""
    template = resources.files("doseplan.experiments.report").joinpath("report.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(template)
    text = page.render(
        report=report,
        pictures=pictures,
        manifest=results.manifest,
        assumptions=list(_assumptions(results)) if uses_scenario else [],
    )
    write_bytes(results.folder / "report.html", [text.encode()])


def _save(draw: Callable[[], Figure], stem: Path) -> str:
    """Draw a figure, save it as STEM.png and STEM.pdf, and return the PNG in base64 for the page to embed."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with styled():
        figure = draw()
        figure.savefig(png, format="png", dpi=150)
        # The layout is settled; working it out again would take as long as the drawing.
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_bytes(stem.with_suffix(".png"), [png.getvalue()])
    write_bytes(stem.with_suffix(".pdf"), [pdf.getvalue()])
    return base64.b64encode(png.getvalue()).decode()


def _assumptions(results: StoredRun) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Yield the title of each group of settings that the page lists, with its keys and their values as text."""
    experiment = results.manifest["experiment"]
    scenario = {key: value for key, value in experiment["scenario"].items() if key != "history"}
    groups = {"Regions on day 0": scenario.pop("regions"), "Scenario": _two_levels(scenario)}
    if "replay" in results.manifest:
        groups["Behaviour in the replay"] = experiment["behaviour"]
        groups["Replay"] = results.manifest["replay"] | {"seed": experiment["setup"]["seed"]}
    for title, settings in groups.items():
        yield title, [(key, _shown(value)) for key, value in settings.items() if value not in (None, {}, [])]


def _two_levels(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with one level of nesting turned into dotted keys, such as `disease.r0`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= {f"{key}.{inner}": item for inner, item in value.items()} if isinstance(value, dict) else {key: value}
    return flat


def _shown(value: Any) -> str:
    """Return a setting's value as text, cut short if it is very long."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_shown(item)}" for key, item in flatten(value).items() if item not in (None, {}))
    elif isinstance(value, list):
        text = "; ".join(map(_shown, value))
    elif isinstance(value, bool | str):
        text = str(value)
    else:
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.5g}"
    return text if len(text) <= _MOST_SETTING_LETTERS else text[:_MOST_SETTING_LETTERS] + "… (see manifest.json)"
