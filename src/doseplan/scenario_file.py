"""Opens a user's folder: a scenario.yaml that describes everything, or tables with an optional scenario.yaml."""

import datetime
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from doseplan.errors import InputError
from doseplan.inputs.folder import check_strata
from doseplan.inputs.plain_yaml import own_pathogen, read_keys
from doseplan.model.equations import Scenario
from doseplan.presets import override
from doseplan.scenario.description import ANSWERED
from doseplan.scenario.dotted import flatten, paths_as_text, under
from doseplan.scenario.pathogen import pathogen_defaults
from doseplan.scenario.questions import check_answered
from doseplan.scenario.shorthand import with_defaults

SCENARIO_FILE = "scenario.yaml"
EXAMPLE_COUNTRY = Path(__file__).parent / "country" / "example"
EXAMPLE_DISTRICTS = Path(__file__).parent / "country" / "example_districts"
EXAMPLE_OUTBREAK = Path(__file__).parent / "country" / "example_outbreak"
EXAMPLE_CHOLERA = Path(__file__).parent / "scenario" / "example"


def scenario_file(path: str | os.PathLike[str]) -> Path:
    """Return `path` if it is a file, or else the scenario.yaml in that folder, which need not exist."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"scenario.path: there is no folder {found}")
    return found / SCENARIO_FILE if found.is_dir() else found


def load_scenario(
    path: str | os.PathLike[str], start: str | datetime.date | None = None, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read the scenario of a folder or of a YAML file.

    A folder holds either a scenario.yaml that describes everything (docs/reference/scenarios.md), or tables from which
    the scenario is estimated (docs/reference/tables.md). Each guess that was needed to read a table is given as a
    Python warning.

    Args:
        path: The folder or the YAML file.
        start: The date of day 0. With tables, `"latest"` stands for the day after the last case report.
        changes: Settings to change, dotted or nested, with the keys that follow `scenario.` on the command line. With
            tables, they apply before anything is estimated.

    Returns:
        The scenario, validated.

    Raises:
        InputError: If a file cannot be read, or a setting is missing, unknown or wrong.

    Example:
        >>> import doseplan
        >>> with open("scenario.yaml", "w") as file:
        ...     print("horizon_days: 28", file=file)
        ...     print("regions: {north: {population: 50000, infectious: 100}, south: {population: 80000}}", file=file)
        ...     print("disease: {r0: 1.5, infectious_days: 5}", file=file)
        ...     print("vaccine: {efficacy: 0.8, doses_per_day: 500}", file=file)
        >>> scenario = doseplan.load_scenario("scenario.yaml", changes={"vaccine.efficacy": 0.9})
        >>> list(scenario.regions), scenario.vaccine.efficacy
        (['north', 'south'], 0.9)
    """
    from doseplan.country.source import separated

    scenario = read_scenario(path, start, changes)
    if source := separated(scenario)[1]:
        guesses = [guess for account in source.country.accounts for guess in account.guesses()]
        for guess in filter(
            None,
            [
                *guesses,
                *(each for each in source.country.notes if each.is_warning),
                *source.country.unused_files.values(),
            ],
        ):
            warnings.warn(str(guess), stacklevel=2)
    return scenario


def read_scenario(
    path: str | os.PathLike[str], start: str | datetime.date | None = None, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Return the result of `load_scenario` without its warnings, for a command that shows them in its report."""
    file, changes = scenario_file(path), paths_as_text(flatten(changes or {}))
    data = read_keys(file) if file.exists() else {}
    if not _is_typed_in(data, changes, file.parent):
        from doseplan.country.source import CountryScenario, Source  # The readers of tables are slow to import.

        if isinstance(data.get("ages"), str):
            data["ages"] = str(file.parent / Path(data["ages"]).expanduser())
        given = _changed(flatten(data), {**changes, **({} if start is None else {"start": start})})
        return CountryScenario.of(Source.read(file.parent, given))
    if changes.get("forecast_only"):
        raise InputError("study=forecast: needs a folder of tables, and not a typed-in scenario")
    if start not in (None, "latest") and data.setdefault("start", str(start)) != str(start):
        raise InputError(f"scenario.start: {file} gives the starting state for {data['start']}, not for {start}")
    if isinstance(data.get("regions"), dict):
        check_strata(len(data["regions"]), len(data["groups"]) if isinstance(data.get("groups"), list) else 1, file)
    pathogen = changes.pop("pathogen", data.pop("pathogen", None))
    if (defaults := own_pathogen(pathogen, file.parent)) is not None:
        data = with_defaults(data, defaults)
    else:
        data["pathogen"], defaults = pathogen, {} if pathogen is None else pathogen_defaults(pathogen)
    scenario = Scenario.parse({"name": file.resolve().parent.name, **data}, f"{file}: ", ANSWERED)
    scenario = override(scenario, changes) if changes else scenario
    check_answered(
        _changed(flatten(data, to_leaves=True), flatten(changes, to_leaves=True)), defaults, scenario.regions
    )
    return scenario


def _changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted settings with the `changes`, each of which replaces whatever is at its key or under it."""
    for key, value in changes.items():
        given = {old: item for old, item in given.items() if not under(old, [key])} | {key: value}
    return dict(given)


def _is_typed_in(data: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> bool:
    """Return whether the scenario comes from the YAML `data` alone, and not from tables.

    It does if no settings of tables are given, and `data` is complete, or is not empty and has no table of regions
    beside it.
    """
    keys = flatten(data, to_leaves=True).keys()
    has_transmission = any(key.startswith(("disease.r0", "disease.transmission_per_day")) for key in keys)
    if "tables" in data or (not data.get("regions") and any(key.startswith("tables.") for key in changes)):
        return False
    has_pathogen = bool(changes.get("pathogen", data.get("pathogen")))
    if (has_pathogen or (has_transmission and "horizon_days" in data)) and any(".population" in key for key in keys):
        return True
    return bool(data) and not any(each.stem.lower() == "regions" for each in folder.iterdir())
