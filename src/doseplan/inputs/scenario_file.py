"""A user's scenario.yaml."""

import os
from pathlib import Path

from doseplan.errors import InputError
from doseplan.inputs.plain_yaml import parse_yaml
from doseplan.inputs.text import read_text
from doseplan.model.scenario import Scenario

SCENARIO_FILE = "scenario.yaml"


def scenario_file(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names or holds."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"scenario.path: there is no folder {found}")
    if found.is_dir() and not (found / SCENARIO_FILE).is_file():
        raise InputError(f"scenario.path: {found} holds no {SCENARIO_FILE}")
    return found / SCENARIO_FILE if found.is_dir() else found


def load_scenario(path: str | os.PathLike[str], start: str | None = None) -> Scenario:
    """The scenario in a folder's scenario.yaml, or in a YAML file. `start` is the date of day 0."""
    file = scenario_file(path)
    data = parse_yaml(read_text(file), str(file))
    if not isinstance(data, dict):
        raise InputError(f"{file}: must hold keys such as regions, disease and vaccine")
    if start is not None and data.setdefault("start", str(start)) != str(start):
        raise InputError(f"scenario.start: {file} gives the starting state for {data['start']}, not for {start}")
    return Scenario.parse({"name": file.resolve().parent.name, **data}, f"{file}: ")
