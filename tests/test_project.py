"""The layering."""

import ast
import subprocess

import pytest
from cases import ROOT
from commands import COMMAND

OUTER = ("doseplan.abm", "doseplan.control", "doseplan.experiments", "hydra", "omegaconf")
FORBIDDEN = {
    "src/doseplan/model": (*OUTER, "doseplan.inputs", "doseplan.country", "doseplan.presets"),
    "src/doseplan": OUTER,
    "control": tuple(name for name in OUTER if name != "doseplan.control"),
    "abm": tuple(name for name in OUTER if name != "doseplan.abm"),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way(folder):
    files = [path for path in (ROOT / folder).rglob("*.py") if path != ROOT / "src" / "doseplan" / "__init__.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert "numpy" in modules
    assert not [module for module in modules if module.startswith(FORBIDDEN[folder])]


def test_help_loads_none_of_the_heavy_libraries():
    printed = subprocess.run([COMMAND[0], "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in printed.stderr.splitlines()}
    assert "usage: doseplan" in printed.stdout
    assert "hydra" in loaded
    assert not loaded & {"casadi", "matplotlib", "mesa", "numba", "polars", "pyomo", "scipy"}
