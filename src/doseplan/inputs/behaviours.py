"""The behaviour presets, from the same files that the command line reads."""

from importlib import resources
from typing import Any

from doseplan.errors import InputError, suggest
from doseplan.inputs.plain_yaml import parse_yaml
from doseplan.model.behaviour import Behaviour

PRESETS = ("none", "moderate", "severe")


def behaviour(preset: str = "moderate", **changes: Any) -> Behaviour:
    """`none`, `moderate` or `severe`, with any settings changed."""
    if preset not in PRESETS:
        raise InputError(f"behaviour: unknown preset '{preset}'; {suggest(preset, PRESETS)}")
    file = resources.files("doseplan.conf") / "behaviour" / f"{preset}.yaml"
    return Behaviour.parse((parse_yaml(file.read_text("utf-8"), file.name) or {}) | changes, "behaviour.")
