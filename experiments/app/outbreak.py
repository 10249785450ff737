"""An outbreak's folder. All that the page knows is in its files, so the command gives the same result from it."""

import itertools
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from doseplan.experiments.store.files import read_json, write_bytes, write_json
from doseplan.experiments.store.fingerprints import hash_of
from doseplan.inputs.alias_file import ALIAS_FILE
from doseplan.inputs.folder import SUFFIXES
from doseplan.inputs.plain_yaml import read_keys
from doseplan.scenario.dotted import flatten
from doseplan.scenario_file import SCENARIO_FILE

MAP_SUFFIXES, SETTINGS_SUFFIXES = (".geojson", ".json", ".zip"), (".yaml", ".yml")
TAKEN_SUFFIXES = (*SUFFIXES, *MAP_SUFFIXES, *SETTINGS_SUFFIXES)
RESULTS, SET_ASIDE, OTHERS = "results", "set-aside", "outbreaks"
"""The folders of the runs, of the files that were removed or replaced, and of further outbreaks."""
_NOTEBOOK = ".doseplan-app.json"
_HEADING = "# Written by doseplan-app. You may edit it.\n"


@dataclass(frozen=True)
class Outbreak:
    """The folder at `path`. Its `name` is empty for the page's own folder, and otherwise that of one in `OTHERS`."""

    path: Path
    name: str = ""

    @property
    def inputs(self) -> list[Path]:
        """Every file that a run may read."""
        files = (each for each in self.path.glob("[!.~]*") if each.is_file())
        return sorted(each for each in files if each.suffix.lower() in TAKEN_SUFFIXES)

    @property
    def data_files(self) -> list[Path]:
        """The user's tables and maps."""
        return [
            each for each in self.inputs if each.suffix.lower() not in SETTINGS_SUFFIXES and each.name != ALIAS_FILE
        ]

    @property
    def fingerprint(self) -> str:
        """A hash of the inputs, which changes whenever the result could."""
        stats = {each: each.stat() for each in self.inputs}
        return hash_of([(each.name, _hash(each, own.st_mtime_ns, own.st_size)) for each, own in stats.items()])[:16]

    @property
    def settings(self) -> dict[str, Any]:
        """The contents of scenario.yaml, whose values are all text."""
        return read_keys(file) if (file := self.path / SCENARIO_FILE).exists() else {}

    @property
    def given(self) -> dict[str, Any]:
        """The same by dotted key."""
        return flatten(self.settings)

    def change(self, changes: Mapping[str, Any]) -> None:
        """Set dotted keys in scenario.yaml, and remove those whose value is None.

        The decision is made a list of campaigns, from the latest reports unless a start is given. A file that someone
        wrote by hand is first set aside, as its comments would be lost.
        """
        file, data = self.path / SCENARIO_FILE, self.settings
        for key, value in changes.items():
            # What lies deeper is a heading or a region's name, which may hold dots of its own.
            _set(data, key.split(".", 3 if key.startswith(("tables.", "model.")) else 2), _as_text(value))
        data.setdefault("start", "latest")
        if data.get("campaigns") in (None, "false") and not any(key.startswith("campaigns.") for key in data):
            data["campaigns"] = "true"
        if data == self.settings:
            return
        text = _HEADING + yaml.dump(data, Dumper=_TextDumper, allow_unicode=True, sort_keys=False)
        if file.exists() and b"#" in file.read_bytes().removeprefix(_HEADING.encode()):
            self.keep_a_copy(file)
        write_bytes(file, [text.encode()])

    def keep_a_copy(self, file: Path) -> None:
        """Copy a file among those that are set aside."""
        (self.path / SET_ASIDE).mkdir(exist_ok=True)
        shutil.copy(file, unused_path(self.path / SET_ASIDE / file.name))

    @property
    def notebook(self) -> dict[str, Any]:
        """What only the page needs: the language, the list that is being tried, and the runs so far."""
        return read_json(file) if (file := self.path / _NOTEBOOK).exists() else {}

    def remember(self, **entries: Any) -> None:
        """Change some entries of the notebook."""
        write_json(self.path / _NOTEBOOK, self.notebook | entries)

    @property
    def revision(self) -> str:
        """A hash of all that a form is drawn from, by which one from an outdated tab is known."""
        return hash_of([self.fingerprint, json.dumps(self.notebook.get("trial"))])[:16]


def outbreaks_in(home: Path) -> dict[str, Outbreak]:
    """Return the outbreaks of the page's folder by name, with its own first."""
    others = sorted(each for each in (home / OTHERS).glob("[!.]*") if each.is_dir() and not each.is_symlink())
    return {"": Outbreak(home), **{each.name: Outbreak(each, each.name) for each in others}}


def unused_path(path: Path) -> Path:
    """Return the path, or one with a number in its name if that is taken. Nothing is ever written over."""
    numbered = (path.with_stem(f"{path.stem} ({number})") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not (each.exists() or each.is_symlink()))


@lru_cache(maxsize=256)
def _hash(file: Path, modified_ns: int, size: int) -> str:
    """Return the hash of a file, which is read again only once its time or size has changed."""
    return hash_of(file.read_bytes())


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_text, value))
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _set(data: dict[str, Any], parts: list[str], value: Any) -> None:
    """Set or remove a key in nested settings, and drop any mapping that is left empty."""
    first, *rest = parts
    if rest:
        data.pop(".".join(parts), None)
        inner = data[first] if isinstance(data.get(first), dict) else {}
        _set(inner, rest, value)
        value = inner or None
    if value is None:
        data.pop(first, None)
    else:
        data[first] = value


class _TextDumper(yaml.SafeDumper):
    """Writes 400 and 2031-09-22 without quotes, as doseplan reads every value as text. Only a null is special."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        letter: [each for each in resolvers if each[0].endswith((":null", ":merge"))]
        for letter, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }
