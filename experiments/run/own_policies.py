"""The user's own policies: building them from the keys under `policy.`, and describing them for a manifest."""

import dataclasses
import importlib
import inspect
import sys
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from doseplan.control.campaigns.lists import OwnList
from doseplan.control.plan import Plan
from doseplan.control.rules import RULES, SCHEDULES, GroupsInTurn
from doseplan.errors import InputError, refusing_exit, suggest
from doseplan.experiments.store.fingerprints import hash_of
from doseplan.experiments.store.plans import from_data, to_data
from doseplan.inputs.schedule_file import read_schedule
from doseplan.inputs.tables.options import TableOptions, as_mapping
from doseplan.inputs.tables.reading_record import Account
from doseplan.model.equations import Scenario
from doseplan.scenario.campaigns import Names, Text
from doseplan.scenario.products import Priority
from doseplan.scenario.schema import TextKeys
from doseplan.simulate.policy import Policy, Timetable


class OwnPolicy(TableOptions):
    """The settings under `policy.NAME`. A schedule also takes the settings of any table."""

    schedule: str | None = None
    select: str | None = None
    priority: Priority | None = None
    regions: Names | None = None
    ages: Annotated[dict[str, Text], TextKeys, BeforeValidator(as_mapping)] | Text | None = None
    import_path: str | None = Field(default=None, alias="import")
    args: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if [self.schedule, self.priority, self.regions, self.import_path].count(None) != 3:
            raise ValueError("give exactly one of schedule, priority, regions and import")
        if self.ages and self.regions is None:
            raise ValueError("ages goes with regions")
        if (self.select and not self.schedule) or (self.args and not self.import_path):
            raise ValueError("select goes with schedule, and args with import")
        table_keys = sorted(self.model_fields_set & TableOptions.model_fields.keys())
        if misplaced := [name for name in table_keys if name == "file" or not self.schedule]:
            name = misplaced[0]
            raise ValueError("give the file as schedule" if name == "file" else f"{name} goes with schedule")
        return self

    @refusing_exit()
    def build(self, key: str, scenario: Scenario) -> tuple[Policy, list[Account]]:
        """Return the policy itself, and the account of the file that it was read from, if there is one."""
        if self.schedule is not None:
            timetable, account = read_schedule(Path(self.schedule).expanduser(), scenario, self.select, self, f"{key}.")
            return timetable, [account]
        if self.regions is not None:
            return OwnList(self.regions, self.ages, f"{key}."), []
        if self.import_path is None:
            return GroupsInTurn(self.priority or ()), []
        found = imported(self.import_path, f"{key}.import")
        try:
            policy: Policy = found(**self.args) if callable(found) else found
        except TypeError as error:
            raise InputError(f"{key}.args: {error}") from None
        return policy, []


@refusing_exit()
def imported(path: str, key: str) -> Any:
    """Return the object at `package.module:Name` or `file.py:Name`. `key` names the setting in an error.

    Importing runs code, so `path` must come from the command line or a config, and never from a manifest.
    """
    source, _, name = path.rpartition(":" if ":" in path else ".")
    if not source:
        raise InputError(f"{key}: write it as module:Name or file.py:Name, not '{path}'")
    file = Path(source).expanduser().resolve() if source.endswith(".py") else None
    # Workers inherit the search path, and so can import it too.
    if (folder := str(file.parent if file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        module = importlib.import_module(file.stem if file else source)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"{key}: cannot import '{source}': {error}") from None
    if file and Path(module.__file__ or "").resolve() != file:
        raise InputError(f"{key}: {file} is missing, or has the name of another module; rename it")
    if not hasattr(module, name):
        raise InputError(f"{key}: '{source}' has no '{name}'; {suggest(name, vars(module))}")
    return getattr(module, name)


def describe(policy: Policy | str) -> Any:
    """Return plain data that is equal only for policies that act alike. `rebuild` reverses it, except for code."""
    if isinstance(policy, str):
        return policy
    if isinstance(policy, Plan | Timetable):
        return {"timetable": to_data(policy.timetable if isinstance(policy, Plan) else policy)}
    if isinstance(policy, GroupsInTurn):
        return {"priority": [tier if isinstance(tier, str) else list(tier) for tier in policy.order]}
    if isinstance(policy, OwnList):
        return {"regions": list(policy.regions), "ages": policy.ages}
    built_in = [name for name, rule in (RULES | SCHEDULES).items() if type(rule) is type(policy) and rule == policy]
    return built_in[0] if built_in else describe_code(type(policy)) | {"state": _state_hash(policy)}


def describe_code(kind: type) -> dict[str, str]:
    """Return a class's name, with a hash of the file that defines it, or of its methods if it has no file."""
    try:
        source = Path(inspect.getfile(kind)).read_bytes()
    except (OSError, TypeError):
        codes = [method.__code__ for method in vars(kind).values() if inspect.isfunction(method)]
        source = repr([(code.co_code, [c for c in code.co_consts if not inspect.iscode(c)]) for code in codes]).encode()
    return {"code": f"{kind.__module__}:{kind.__qualname__}", "sha256": hash_of(source)}


def rebuild(description: Any) -> Policy | str | None:
    """Return the policy that `describe` was given, or None if it is code, which a manifest must not load."""
    if isinstance(description, str):
        return description
    if "priority" in description:
        return GroupsInTurn(tuple(tier if isinstance(tier, str) else tuple(tier) for tier in description["priority"]))
    if "regions" in description:
        return OwnList(tuple(description["regions"]), description["ages"])
    timetable: Timetable | None = from_data(description.get("timetable"))
    return timetable


def _state_hash(policy: Policy) -> str:
    """Return a hash of a policy's attributes, which tells apart two instances of one class."""
    import joblib

    state = dataclasses.asdict(policy) if dataclasses.is_dataclass(policy) else getattr(policy, "__dict__", policy)
    try:
        return str(joblib.hash(state))
    except Exception as error:
        raise InputError(f"policies: {type(policy).__name__} must be picklable: {error}") from None
