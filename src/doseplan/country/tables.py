"""A folder's tables once they are read and joined, as arrays by region and group."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables import Account
from doseplan.messages import Note, say
from doseplan.scenario.schema import Floats

if TYPE_CHECKING:
    from doseplan.inputs.boundaries import Areas

_LEAST_PEOPLE = 1e-3
"""The people in a group that a table leaves empty, since no stratum may have a population of zero."""


@dataclass(frozen=True, eq=False)
class Country:
    """Tidy tables by kind, with the files that they came from and the account of how each was read."""

    tidy: dict[str, pl.DataFrame]
    files: dict[str, Path]
    accounts: tuple[Account, ...] = ()
    unused_files: dict[str, Note | None] = field(default_factory=dict)
    """The data files that were not read, by name, each with a warning if it is named like a missing table."""
    has_lots: bool | None = None
    """Whether the rows of the supply are lots, or None if neither the table nor a setting says."""
    boundary_files: tuple[Path, ...] = ()
    areas: "Areas | None" = None
    """The regions on the map, if there is one."""
    notes: tuple[Note, ...] = ()
    """What the joining of the tables and the map has to say."""
    detailed: dict[str, pl.DataFrame] = field(default_factory=dict)
    """By kind, the `Table.detailed` rows, from which cases and deaths are cleaned."""
    is_by_onset: bool = False
    """Whether the table of cases dates them by onset."""
    line_list: pl.DataFrame | None = None
    """The `region`, `onset`, date `reported` and `cases` of each row, if that table is a line list with both dates."""

    @cached_property
    def regions(self) -> tuple[str, ...]:
        """The codes of the regions, in the order of their table."""
        return tuple(self.tidy["regions"]["region"])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each region's name, or else its code."""
        table = self.tidy["regions"]
        return tuple(table.select(pl.coalesce("^name$", "region")).to_series())

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The names of the age groups, or the single group `all` if there is no age table."""
        table = self.tidy.get("region_ages", self.tidy.get("ages"))
        return ("all",) if table is None else tuple(table["group"].unique(maintain_order=True))

    @property
    def has_ages(self) -> bool:
        """Whether people are told apart by age."""
        return len(self.groups) > 1

    @cached_property
    def people(self) -> Floats:
        """The population, with shape (region, group). Age tables give only shares, so their year may differ."""
        totals = self.tidy["regions"]["population"].to_numpy().astype(float)[:, None]
        if not self.has_ages:
            return totals
        ages = np.zeros((len(self.regions), len(self.groups)))
        if "region_ages" in self.tidy:
            table = self.tidy["region_ages"]
            ages[self.positions(table["region"]), self.positions(table["group"])] = table["population"].to_numpy()
        if (missing := ages.sum(axis=1) == 0).any():
            if "ages" not in self.tidy:
                region = self.regions[int(missing.argmax())]
                raise InputError(
                    say(
                        "{region_ages}: no people for '{region}'; add them, or a table of ages",
                        region_ages=self.files["region_ages"],
                        region=region,
                    )
                )
            ages[missing] = self.by_group("ages", "population")
        people: Floats = np.maximum(totals * ages / ages.sum(axis=1, keepdims=True), _LEAST_PEOPLE)
        return people

    @cached_property
    def contacts(self) -> Floats | None:
        """The daily contacts of one person, with shape (group, contact's group), or None without a table.

        They are made reciprocal: the national totals from one group to another and back are replaced by their mean.
        """
        if "contacts" not in self.tidy:
            return None
        total = self.reported_contacts * self.people.sum(axis=0)[:, None]
        # A pair that the table lacks is taken from its reverse.
        total = np.nan_to_num(np.where(np.isnan(total), total.T, total))
        contacts: Floats = (total + total.T) / (2 * self.people.sum(axis=0)[:, None])
        return contacts

    @cached_property
    def reported_contacts(self) -> Floats:
        """The contacts as the table has them, with shape (group, contact's group) and NaN for a missing pair."""
        table = self.tidy["contacts"]
        if absent := [group for group in self.groups if group not in table["group"]]:
            raise InputError(
                say(
                    "{contacts}: no contacts for the group '{absent}'",
                    contacts=self.files["contacts"],
                    absent=absent[0],
                )
            )
        each = np.full((len(self.groups), len(self.groups)), np.nan)
        each[self.positions(table["group"]), self.positions(table["contact_group"])] = table["contacts"].to_numpy()
        return each

    @cached_property
    def immune(self) -> Floats | None:
        """The share who were immune before the first report, or None without a table of immunity.

        It has the shape (region, group), with NaN where the table gives none.
        """
        return self._by_stratum(self.tidy["immunity"], "immune", np.nan) if "immunity" in self.tidy else None

    @cached_property
    def past_campaigns(self) -> list[tuple[datetime.date, Floats]]:
        """Each date of a campaign in order, with the share of people whom it reached, with shape (region, group)."""
        if "past_campaigns" not in self.tidy:
            return []
        campaigns = self.tidy["past_campaigns"].sort("date").partition_by("date")
        return [(rows["date"][0], self._by_stratum(rows, "coverage", 0.0)) for rows in campaigns]

    @cached_property
    def coordinates(self) -> Floats:
        """Latitude and longitude in degrees, with shape (region, 2) and NaN where they are not known.

        They are those of the table of regions if it has any, and otherwise the centroids of the boundaries.
        """
        if self.has("regions", "latitude") and self.has("regions", "longitude"):
            given = np.column_stack([self.by_region("regions", name) for name in ("latitude", "longitude")])
            # Two zeros, which lie in the open sea, are how many gazetteers write that they do not know.
            given[np.isnan(given).any(axis=1) | (given == 0).all(axis=1)] = np.nan
            return given
        centres = self.areas.centres if self.areas else {}
        return np.array([centres.get(code, (np.nan, np.nan)) for code in self.regions])

    def _by_stratum(self, rows: pl.DataFrame, column: str, otherwise: float) -> Floats:
        """Return a column with shape (region, group). Rows without groups hold for every group."""
        values, regions = np.full(self.people.shape, otherwise), self.positions(rows["region"])
        if "group" in rows.columns:
            values[regions, self.positions(rows["group"])] = rows[column].to_numpy()
        else:
            values[regions] = rows[column].to_numpy()[:, None]
        return values

    def has(self, kind: str, column: str) -> bool:
        """Return whether there is a table of this kind with at least one value in `column`."""
        return kind in self.tidy and column in self.tidy[kind].columns and self.tidy[kind][column].is_not_null().any()

    def positions(self, names: pl.Series) -> list[int]:
        """Return the index of each name: among the groups for a column of groups, and otherwise the regions."""
        known = self.groups if "group" in names.name else self.regions
        position = {name: index for index, name in enumerate(known)}
        return [position[name] for name in names]

    def by_region(self, kind: str, column: str) -> Floats:
        """Return a table's column with shape (region,), and with NaN for a region that it lacks."""
        values = np.full(len(self.regions), np.nan)
        values[self.positions(self.tidy[kind]["region"])] = self.tidy[kind][column].cast(pl.Float64).to_numpy()
        return values

    def by_group(self, kind: str, column: str) -> Floats:
        """Return a table's column with shape (group,), or raise `InputError` if it lacks a group."""
        values = np.full(len(self.groups), np.nan)
        values[self.positions(self.tidy[kind]["group"])] = self.tidy[kind][column].cast(pl.Float64).to_numpy()
        if np.isnan(values).any():
            raise InputError(
                say(
                    "{files}: no {column} for '{groups}'",
                    files=self.files[kind],
                    column=column,
                    groups=self.groups[int(np.isnan(values).argmax())],
                )
            )
        return values
