"""The layering, and the examples in the docs."""

import ast
import re
import shlex

import pytest
from cases import ROOT
from commands import run

import doseplan
from doseplan.experiments import driver

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FORBIDDEN = {
    "src/doseplan": ("doseplan.abm", "doseplan.control", "doseplan.experiments", "hydra", "omegaconf"),
    "control": ("doseplan.abm", "doseplan.experiments", "hydra", "omegaconf"),
    "abm": ("doseplan.control", "doseplan.experiments", "hydra", "omegaconf"),
}


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way(folder):
    files = [path for path in (ROOT / folder).rglob("*.py") if path != ROOT / "src" / "doseplan" / "__init__.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert "numpy" in modules
    assert not [module for module in modules if module.startswith(FORBIDDEN[folder])]


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for name in doseplan.__all__:
        assert getattr(doseplan, name).__name__ == name
        assert f"`{name}`" in manual


def test_links_between_pages_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())]
    assert len(links) > 20
    assert not [link for page, link in links if not (page.parent / link).exists()]


class CheckedError(Exception):
    pass


@pytest.mark.parametrize(
    "command",
    [
        line
        for block in blocks("sh")
        for line in block.splitlines()
        if line.startswith("uv run doseplan") and not re.search(r" -m |experiment=|FOLDER|--help", line)
    ],
)
def test_commands_in_the_docs_are_accepted(command, monkeypatch, tmp_path):
    def check_only(experiment, *_, **__):
        experiment.check()
        raise CheckedError

    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(driver, "conduct", check_only)
    words = [word for word in shlex.split(command, comments=True)[3:] if not word.startswith("hydra.")]
    with pytest.raises(CheckedError):
        run(*words, f"hydra.run.dir={tmp_path / 'out'}")


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", [code for code in blocks("python") if code.startswith("import doseplan")], ids=lambda code: str(len(code))
)
def test_python_in_the_docs_runs(code, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out
