"""report.html: one file that opens offline, on a phone and in print."""

from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.store.files import write_bytes
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.dotted import flatten

if TYPE_CHECKING:
    from doseplan.experiments.report.pictures import Picture

_MOST_SETTING_LETTERS = 600


def save_figures(report: Report, folder: Path, share: slice) -> dict[str, "Picture"]:
    """Save a share of the report's figures under figures/, and return their pictures by name, for `write_page`."""
    # Matplotlib takes half a second to load, which `doseplan.load` does not need.
    from doseplan.experiments.report import pictures

    return {name: pictures.save(draw, folder / "figures" / name) for name, draw in list(report.figures.items())[share]}


def write_page(report: Report, results: StoredRun, pictures: Mapping[str, "Picture"], *, uses_scenario: bool) -> None:
    """Write report.html, which lists the settings of the scenario if the study uses one."""
    settings = list(_settings(results)) if uses_scenario else []
    text = _template("report.html").render(
        report=report, pictures=pictures, manifest=results.manifest, settings=settings
    )
    write_bytes(results.folder / "report.html", [text.encode()])


def opening_html(report: Report) -> str:
    """Return the report's opening, its warnings and its main table, as a fragment for a notebook."""
    return _template("notebook.html").render(report=report)


def _template(name: str) -> jinja2.Template:
    files = resources.files("doseplan.experiments.report")
    loader = jinja2.FunctionLoader(lambda each: files.joinpath(each).read_text("utf-8"))
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined).get_template(name)


def _settings(results: StoredRun) -> Iterator[Section]:
    """Yield each group of settings. Those in a folder's table of assumptions are not listed again."""
    experiment = results.manifest["experiment"]
    scenario = {key: value for key, value in experiment["scenario"].items() if key != "history"}
    stated = set(results["assumptions"]["key"]) if "assumptions" in results else set()
    regions = scenario.pop("regions")
    groups = {
        "The scenario": {key: value for key, value in _two_levels(scenario).items() if key not in stated},
        "The regions on day 0": regions,
    }
    if "replay" in results.manifest:
        groups["Behaviour in the replay"] = experiment["behaviour"]
        groups["The replay"] = results.manifest["replay"] | {"seed": experiment["setup"]["seed"]}
    for title, settings in groups.items():
        rows = [(key, _shown(value)) for key, value in settings.items() if value not in (None, {}, [])]
        yield Section(title, "", Table(["setting", "value"], rows))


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
