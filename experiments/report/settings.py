"""The last sections of a report: what was assumed, and every setting."""

import json
from collections.abc import Iterator
from typing import Any

from doseplan.experiments.report.content import Section, Table
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.dotted import flatten

_MOST_SETTING_LETTERS = 600


def assumptions_section(results: StoredRun) -> Section:
    """Return the section that lists each setting with its value, origin and meaning."""
    rows = [[key, _shown_briefly(json.loads(value)), *rest] for key, value, *rest in results["assumptions"].rows()]
    text = "Illustrative values are plausible, and have no better claim than your own."
    return Section(
        "What the tables left open", text, Table(["setting", "value", "origin", "meaning"], rows), place="end"
    )


def settings_sections(results: StoredRun) -> Iterator[Section]:
    """Yield each group of settings. Those in a folder's table of assumptions are not listed again."""
    experiment = results.manifest["experiment"]
    scenario = {key: value for key, value in experiment["scenario"].items() if key != "history"}
    stated = set(results["assumptions"]["key"]) if "assumptions" in results else set()
    regions = scenario.pop("regions")
    groups = {
        "The scenario": {key: value for key, value in _two_levels(scenario).items() if key not in stated},
        "The regions on day 0": regions,
    }
    if "replay" in results.manifest:
        groups["Behaviour in the replay"] = experiment["behaviour"]
        groups["The replay"] = results.manifest["replay"] | {"seed": experiment["setup"]["seed"]}
    for title, settings in groups.items():
        rows = [(key, _shown(value)) for key, value in settings.items() if value not in (None, {}, [])]
        yield Section(title, "", Table(["setting", "value"], rows))


def _two_levels(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with one level of nesting turned into dotted keys, such as `disease.r0`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= {f"{key}.{inner}": item for inner, item in value.items()} if isinstance(value, dict) else {key: value}
    return flat


def _shown(value: Any) -> str:
    """Return a setting's value as text, cut short if it is very long."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_shown(item)}" for key, item in flatten(value).items() if item not in (None, {}))
    elif isinstance(value, list):
        text = "; ".join(map(_shown, value))
    elif value is None or isinstance(value, bool | str):
        text = str(value)
    else:
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.5g}"
    return text if len(text) <= _MOST_SETTING_LETTERS else text[:_MOST_SETTING_LETTERS] + "… (see manifest.json)"


def _shown_briefly(value: Any) -> str:
    """Return a setting's value as text. Numbers by region or group become their range."""
    if isinstance(value, dict) and value and all(isinstance(each, float | int) for each in value.values()):
        return f"{_shown(min(value.values()))} to {_shown(max(value.values()))}"
    return "null" if value is None else _shown(value)
