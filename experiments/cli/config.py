"""Turns a composed config, or a manifest, into an experiment. Hydra checks little, so everything is validated here."""

import contextlib
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from doseplan.country.source import Source, separated
from doseplan.errors import InputError, Question, suggest
from doseplan.experiments.run.default_policies import setup_of, with_defaults
from doseplan.experiments.run.experiment import Experiment, StudySettings
from doseplan.experiments.run.folder_tables import is_start_overtaken
from doseplan.experiments.run.own_policies import OwnPolicy, describe, describe_code, imported, rebuild
from doseplan.experiments.run.settings import Setup
from doseplan.experiments.run.study import study_of, study_type
from doseplan.experiments.store.fingerprints import FREE_TO_CHANGE, hash_of
from doseplan.experiments.store.manifest import INPUT_KEYS, Manifest, part_of, read_manifest, record_inputs
from doseplan.experiments.store.overrides import key_of, without_prefix
from doseplan.experiments.store.stored_run import stored_scenario
from doseplan.inputs.behaviours import behaviour as behaviour_preset
from doseplan.inputs.folder import files_beside
from doseplan.inputs.plain_yaml import read_keys
from doseplan.messages import ENGLISH, in_language
from doseplan.model.equations import Scenario
from doseplan.presets import PRESETS, from_preset
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario_file import (
    EXAMPLE_CHOLERA,
    EXAMPLE_COUNTRY,
    EXAMPLE_DISTRICTS,
    EXAMPLE_OUTBREAK,
    read_scenario,
    scenario_file,
)
from doseplan.simulate.policy import Policy

_GROUPS = ("study", "scenario", "behaviour", "policy")
_FOLDERS = {
    "folder": None,
    "example_country": EXAMPLE_COUNTRY,
    "example_cholera": EXAMPLE_CHOLERA,
    "example_districts": EXAMPLE_DISTRICTS,
    "example_outbreak": EXAMPLE_OUTBREAK,
}
_OTHER_KEYS = ("policies", "objective", "person", "rerun")


@dataclass(frozen=True)
class Request:
    """One job as Hydra composed it: its config, the overrides as typed, its results folder, and any sweep's folder."""

    config: dict[str, Any]
    overrides: list[str]
    folder: Path
    sweep: Path | None = None


def experiment_of(request: Request) -> Experiment:
    """Return the experiment that a request describes, or raise `InputError` if a setting is wrong."""
    with speaking(Setup.parse({"language": request.config.get("language", ENGLISH)}).language):
        return _experiment_of(request)


@contextlib.contextmanager
def speaking(language: str) -> Iterator[None]:
    """Word every message within the block in a language, and also a question that leaves the block."""
    with in_language(language):
        try:
            yield
        except Question as question:
            if language == ENGLISH:
                raise
            raise InputError(str(question)) from None


def _experiment_of(request: Request) -> Experiment:
    config = request.config
    known = (*_GROUPS, *_OTHER_KEYS, *Setup.model_fields)
    if unknown := [key for key in config if key not in known]:
        key = unknown[0]
        homes = [f"{group}.{key}" for group in _GROUPS if isinstance(config.get(group), dict) and key in config[group]]
        advice = f"did you mean '{homes[0]}'?" if homes else suggest(key, known)
        raise InputError(f"{key}: unknown setting; {advice}")
    for key in _GROUPS:
        if not isinstance(config.get(key), dict):
            raise InputError(f"{key}: must be a mapping of keys to values, not {config.get(key)!r}")
    overrides = [without_prefix(override) for override in request.overrides]
    _refuse_overlaps([key_of(override) for override in overrides])
    origin: Manifest = {"command": shlex.join(["doseplan", *overrides]), "overrides": overrides, "config": config}
    settings = {key: value for key, value in config.items() if key in Setup.model_fields}
    setup = setup_of(settings)
    person = imported(str(config["person"]), "person") if config.get("person") else None
    own = {name: OwnPolicy.parse(keys, f"policy.{name}.") for name, keys in config["policy"].items()}
    if config.get("rerun"):
        return _rerun(Path(str(config["rerun"])).expanduser(), setup, own, person, origin)

    options = dict(config["study"])
    name = options.pop("name", "stress")
    scenario, files = _scenario(dict(config["scenario"]), config.get("objective"), study_type(name))
    scenario, source = separated(scenario)
    if source:
        files += source.country.files.values()
        origin["tables_folder"] = str(source.folder.absolute())
    elif files:
        origin["other_files"] = files_beside(files[0])
    policies, setup = with_defaults(config.get("policies"), setup, study_type(name), scenario, bool(source), own)
    if unlisted := [key for key in own if key not in policies]:
        key = unlisted[0]
        raise InputError(f"policy.{key}: is not among the policies; add it, as in policies=[{key},{setup.baseline}]")
    for key, each in own.items():
        policies[key], accounts = each.build(f"policy.{key}", scenario)
        record_inputs(origin, accounts)
    files += [Path(each.schedule).expanduser() for each in own.values() if each.schedule]
    study, behaviour = study_type(name).parse(options, "study."), _behaviour(config["behaviour"])
    files += [file for file in study.input_files() if file.is_file()]
    origin["input_hashes"] = {str(file): hash_of(file.read_bytes()) for file in files}
    return Experiment(name, study, scenario, behaviour, policies, setup, person, origin, source)


def _behaviour(settings: dict[str, Any]) -> Behaviour:
    """Return the behaviour that the keys under `behaviour.` describe.

    Hydra drops a preset's number once a region is named under it, so the preset is read again for the other regions.
    """
    return behaviour_preset(**settings) if "preset" in settings else Behaviour.parse(settings, "behaviour.")


def _refuse_overlaps(keys: list[str]) -> None:
    """Refuse overrides such as `a.b=1 a.b.c=2`, of which Hydra would silently keep only the later."""
    for outer in keys:
        for inner in keys:
            if "." in outer and inner.startswith(f"{outer}.") and not outer.startswith(("policy.", "study.")):
                raise InputError(
                    f"{outer} and {inner}: one would undo the other; give one mapping, as in "
                    "scenario.disease.r0={j1:1.6,default:2.5} or scenario.travel={share:1,day_share_away:0.2}"
                )


def _scenario(settings: dict[str, Any], objective: Any, study: type[StudySettings]) -> tuple[Scenario, list[Path]]:
    """Return the scenario that the keys under `scenario.` describe, and a list of its YAML file if it has one."""
    preset = settings.pop("preset", None)
    if objective is not None:
        settings["objective"] = objective
    if preset in PRESETS:
        return from_preset(preset, settings), []
    if preset not in _FOLDERS:
        raise InputError(f"scenario.preset: unknown preset '{preset}'; {suggest(preset, [*PRESETS, *_FOLDERS])}")
    if (path := settings.pop("path", None) if preset == "folder" else _FOLDERS[preset]) is None:
        raise InputError("scenario.path: is missing; give the folder that holds the tables or a scenario.yaml")
    files = [file for file in [scenario_file(str(path))] if file.exists()]
    start, written = settings.pop("start", None), read_keys(files[0]).get("start") if files else None
    if not study.gives_doses:
        settings["forecast_only"] = True
    scenario = read_scenario(str(path), start or (None if written else study.default_start), settings)
    # A weekly run must not stay on the date that was written for its first week.
    if study.default_start and not start and preset == "folder" and is_start_overtaken(separated(scenario)[1]):
        scenario = read_scenario(str(path), study.default_start, settings)
    return scenario, files


def _rerun(path: Path, given: Setup, own: Mapping[str, OwnPolicy], person: type | None, origin: Manifest) -> Experiment:
    """Return the experiment that the manifest at `path` describes.

    A manifest must not be able to load code. Any policy or person class that it names must therefore be named again on
    the command line, and is checked against the stored description.
    """
    keys = {key_of(override) for override in origin["overrides"]}
    for key in keys - {"rerun", "person", *FREE_TO_CHANGE}:
        if not key.startswith("policy."):
            raise InputError(f"{key}: cannot be changed in a rerun; only {', '.join(FREE_TO_CHANGE)} can")
    manifest = read_manifest(path)
    stored = manifest["experiment"]
    scenario = stored_scenario(manifest, f"{path}: scenario.")
    policies: dict[str, Policy | str] = {}
    for name, description in stored["policies"].items():
        policy = own[name].build(f"policy.{name}", scenario)[0] if name in own else rebuild(description)
        if policy is None or (name in own and not _is_same(describe(policy), description)):
            raise InputError(f"policy.{name}: was {description}; give the same as policy.{name}.import and .args")
        policies[name] = policy
    if not _is_same(person and describe_code(person), stored["person"]):
        raise InputError(f"person: was {stored['person']}; give the same as person=")
    changed = {key: getattr(given, key) for key in FREE_TO_CHANGE if key in keys or key in ("workers", "cache")}
    experiment = Experiment(
        study_name=stored["study"]["name"],
        study=study_of(stored["study"], f"{path}: study."),
        scenario=scenario,
        behaviour=Behaviour.parse(stored["behaviour"], f"{path}: behaviour."),
        policies=policies,
        setup=Setup.parse(stored["setup"] | changed, f"{path}: "),
        person=person,
        source=_source_again(manifest),
    )
    kept = part_of(manifest, *INPUT_KEYS)
    return replace(experiment, origin={**origin, "config": manifest.get("config"), **kept})


def _source_again(manifest: Manifest) -> Source | None:
    """Return the run's tables, read again from their folder, or None if it had none.

    A manifest holds the scenario, but not the case reports that the backtests need.
    """
    if (stored := manifest["experiment"].get("tables")) is None:
        return None
    folder = Path(manifest["tables_folder"])
    source = Source.read(folder, stored["given"]) if folder.is_dir() else None
    # Boundaries only draw the map, so a change to them need not stop a rerun.
    if source is None or source.described()["files"] != stored["files"]:
        raise InputError(f"rerun: the tables in {folder} are missing or have changed; put them back as they were")
    return source


def _is_same(first: Any, second: Any) -> bool:
    """Return whether two descriptions of a policy or a class are equal, apart from the name of the code."""
    # The same file has another module name when it is imported by its path.
    first, second = ({**each, "code": None} if isinstance(each, dict) else each for each in (first, second))
    return bool(first == second)
