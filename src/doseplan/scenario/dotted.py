"""Reading and writing nested settings by dotted keys, such as `disease.r0.j1`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from doseplan.errors import InputError, suggest
from doseplan.scenario.strata import DEFAULT


def flatten(data: Mapping[str, Any], prefix: str = "", to_leaves: bool = False) -> dict[str, Any]:
    """Return nested mappings as one mapping with dotted keys, each of which starts with `prefix`.

    A mapping with a `default` gives a value for every region, so it is kept whole unless `to_leaves` is true.
    """
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, Mapping) and value and (to_leaves or DEFAULT not in value):
            flat |= flatten(value, f"{prefix}{key}.", to_leaves)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def under(key: str, parents: Iterable[str]) -> bool:
    """Return whether a dotted key is one of `parents`, or lies inside one."""
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def get_dotted(data: Any, key: str) -> Any:
    """Return the value at a dotted key. A region without a number of its own has the shared or default one."""
    rest = key
    while rest and not isinstance(data, float):
        if isinstance(data, list | tuple):
            data = {str(position): item for position, item in enumerate(data)}
        head, rest = _split(rest, data)
        if not isinstance(data, dict) or (head not in data and DEFAULT not in data):
            known = suggest(head, data) if isinstance(data, dict) else "it is not set"
            raise InputError(f"{key}: no such setting; {known}")
        data = data.get(head, data.get(DEFAULT))
    return data


def set_dotted(data: dict[str, Any], key: str, value: Any, schema: type[BaseModel] | None) -> None:
    """Set a dotted key, in place, in plain data that `schema` will validate.

    If the key names one region of a setting that was a single number, that number becomes the others' `default`. The
    mappings on the way are copied, since they may be read-only or belong to the caller.
    """
    head, rest = _split(key, data)
    if not rest:
        data[head] = value
        return
    field = schema.model_fields.get(head) if schema else None
    inner_schema = _schema_in(field.annotation) if field else None
    inner = plain(data.get(head, field.default if field and isinstance(field.default, float) else None))
    if isinstance(inner, list | tuple):
        items = {str(position): item for position, item in enumerate(inner)}
        if rest.split(".")[0] not in items:
            raise InputError(f"{head}.{rest}: {head} is a list; give a position from 0 to {len(items) - 1}")
        set_dotted(items, rest, value, None)
        data[head] = list(items.values())
        return
    if not isinstance(inner, dict):
        inner = {} if inner is None or isinstance(inner, bool) else {DEFAULT: inner}
    data[head] = inner
    set_dotted(inner, rest, value, inner_schema)


def plain(value: Any) -> Any:
    """Return a mapping as a new dict, and settings that are an object as a dict of the fields that were set."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    return dict(value) if isinstance(value, Mapping) else value


def _schema_in(annotation: Any) -> type[BaseModel] | None:
    """Return the settings class in a field's type, such as `Treatment` in `Treatment | None`, if it has one."""
    options = (annotation, *get_args(annotation))
    return next((each for each in options if isinstance(each, type) and issubclass(each, BaseModel)), None)


def _split(key: str, data: Any) -> tuple[str, str]:
    """Return the first name in a dotted key, and the rest of the key."""
    # A name such as "St. Louis" holds a dot of its own, so the longest matching name in the data wins.
    names = [str(name) for name in data if f"{key}.".startswith(f"{name}.")] if isinstance(data, dict) else []
    head = max(names, key=len, default=key.split(".")[0])
    return head, key[len(head) + 1 :]


def times(value: Any, factor: float, key: str) -> Any:
    """Return a number, or every number in a nested mapping, multiplied by `factor`. `key` names it in an error."""
    if isinstance(value, dict):
        return {name: times(item, factor, key) for name, item in value.items()}
    if not isinstance(value, float):
        raise InputError(f"{key}: holds no number to multiply")
    return value * factor


def paths_as_text(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings from Python with each path as text, which is how a command or a file gives it."""
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in settings.items()}
