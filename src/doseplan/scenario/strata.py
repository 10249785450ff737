"""The strata, each of which is one group in one region, and the turning of settings by name into arrays."""

from dataclasses import dataclass

import numpy as np

from doseplan.errors import InputError, suggest
from doseplan.scenario.schema import ByName, Floats

DEFAULT = "default"
"""The key that stands for every region or group that a setting does not name."""


@dataclass(frozen=True)
class Strata:
    """The order of every per-stratum array: regions, and within each the groups."""

    regions: tuple[str, ...]
    groups: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.regions) * len(self.groups)

    @property
    def names(self) -> list[tuple[str, str]]:
        """The (region, group) of each stratum."""
        return [(region, group) for region in self.regions for group in self.groups]

    def index(self, region: str, group: str | None = None) -> int:
        """Return a stratum's position in an array. The group may be left out when there is only one."""
        if group is None and len(self.groups) == 1:
            group = self.groups[0]
        if region not in self.regions:
            raise InputError(f"unknown region '{region}'; {suggest(region, self.regions)}")
        if group is None or group not in self.groups:
            raise InputError(f"unknown group '{group}'; {suggest(group, self.groups)}")
        return self.regions.index(region) * len(self.groups) + self.groups.index(group)

    def by_region(self, values: Floats) -> Floats:
        """Return the sums over each region's groups, turning the shape (..., stratum) into (..., region)."""
        if len(self.groups) == 1:
            return values
        totals: Floats = values.reshape(*values.shape[:-1], len(self.regions), len(self.groups)).sum(axis=-1)
        return totals

    def by_group(self, values: Floats) -> Floats:
        """Return the sums over the regions, turning the shape (..., stratum) into (..., group)."""
        totals: Floats = values.reshape(*values.shape[:-1], len(self.regions), len(self.groups)).sum(axis=-2)
        return totals

    def from_regions(self, values: Floats) -> Floats:
        """Return each region's value for each of its groups, turning the shape (..., region) into (..., stratum)."""
        return values if len(self.groups) == 1 else np.repeat(values, len(self.groups), axis=-1)

    def per_stratum(self, value: ByName, key: str) -> Floats:
        """Return a setting as an array with shape (stratum,). `key` names the setting in an error."""
        if not isinstance(value, dict):
            return np.array([value] * len(self), dtype=float)
        if set(value) & set(self.groups):
            return np.tile(self.per_group(value, key), len(self.regions))
        rows = zip(self.regions, _in_order(value, self.regions, "region", key), strict=True)
        return np.concatenate([self.per_group(row, f"{key}.{region}") for region, row in rows])

    def by_name(self, values: Floats) -> dict[str, dict[str, float]]:
        """Return values with shape (stratum,) by region and then group. It is the inverse of `per_stratum`."""
        rows = zip(self.regions, values.reshape(len(self.regions), -1).tolist(), strict=True)
        return {region: dict(zip(self.groups, row, strict=True)) for region, row in rows}

    def per_region(self, value: ByName, key: str) -> Floats:
        """Return a setting as an array with shape (region,). `key` names the setting in an error."""
        return _numbers(value, self.regions, "region", key)

    def per_group(self, value: ByName, key: str) -> Floats:
        """Return a setting as an array with shape (group,). `key` names the setting in an error."""
        return _numbers(value, self.groups, "group", key)


def _in_order(value: ByName, names: tuple[str, ...], kind: str, key: str) -> list[ByName]:
    """Return a setting's entry for each of `names`, or else its default. `kind` is "region" or "group"."""
    if not isinstance(value, dict):
        return [value] * len(names)
    if unknown := value.keys() - {DEFAULT, *names}:
        name = unknown.pop()
        raise InputError(f"{key}: unknown {kind} '{name}'; {suggest(name, names)}")
    items: list[ByName] = []
    for name in names:
        item = value.get(name, value.get(DEFAULT))
        if item is None:
            raise InputError(f"{key}: no value for {kind} '{name}'; give one, or a '{DEFAULT}' for the rest")
        items.append(dict(item) if isinstance(item, dict) else item)
    return items


def _numbers(value: ByName, names: tuple[str, ...], kind: str, key: str) -> Floats:
    if not isinstance(value, dict):
        return np.array([value] * len(names), dtype=float)
    items = _in_order(value, names, kind, key)
    if any(isinstance(item, dict) for item in items):
        raise InputError(f"{key}: takes one number per {kind}")
    return np.array(items, dtype=float)
