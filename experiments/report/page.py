"""report.html: one file that opens offline, on a phone and in print."""

from collections.abc import Mapping
from importlib import resources
from typing import TYPE_CHECKING

import jinja2

from doseplan.experiments.report.content import Report
from doseplan.experiments.store.files import write_bytes
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import catalogue, language, translation_notice

if TYPE_CHECKING:
    from doseplan.experiments.report.pictures import Picture


def write_page(report: Report, run: StoredRun, pictures: Mapping[str, "Picture"]) -> None:
    """Write report.html, with the `pictures` of its figures by name."""
    text = _template("report.html").render(report=report, pictures=pictures, manifest=run.manifest)
    write_bytes(run.folder / "report.html", [text.encode()])


def opening_html(report: Report) -> str:
    """Return the report's opening, its warnings and its main table, as a fragment for a notebook."""
    return _template("notebook.html").render(report=report)


def _template(name: str) -> jinja2.Template:
    files = resources.files("doseplan.experiments.report")
    loader = jinja2.FunctionLoader(lambda each: files.joinpath(each).read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals |= {"_": catalogue().gettext, "language": language(), "notice": translation_notice()}
    return environment.get_template(name)
