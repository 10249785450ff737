"""YAML as data only: no tags, no interpolation, and every value text until its field says otherwise.

An ordinary loader would turn the region codes 01 and NO into a number and a boolean.
"""

from typing import Any

import yaml

from doseplan.errors import InputError

_NOTHING = ("", "~", "null", "Null", "NULL")


def parse_yaml(text: str, source: str) -> Any:
    """Nested dicts, lists, text and None. `source` names the file in an error."""
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        return None if root is None else _plain(root, source, {})
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{source}: not valid YAML") from None


def _plain(node: yaml.Node, source: str, seen: dict[int, Any]) -> Any:
    # Reading each anchored node once keeps a chain of aliases from multiplying.
    if id(node) not in seen:
        seen[id(node)] = _read(node, source, seen)
    return seen[id(node)]


def _read(node: yaml.Node, source: str, seen: dict[int, Any]) -> Any:
    if node.tag.rsplit(":", 1)[-1] not in ("str", "seq", "map"):
        raise InputError(f"{source}, line {node.start_mark.line + 1}: tags such as {node.tag} are not allowed")
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in _NOTHING else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, source, seen) for item in node.value]
    mapping = {}
    for key, value in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a name")
        if key.value in mapping:
            raise InputError(f"{where}: '{key.value}' is given twice")
        mapping[key.value] = _plain(value, source, seen)
    return mapping
