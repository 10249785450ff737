"""Reads all of a folder's tables and its map, joins them by their places, and gathers what they leave open."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from doseplan.country.settings import FolderSettings
from doseplan.country.tables import Country
from doseplan.errors import InputError, Question
from doseplan.inputs.alias_file import ALIAS_FILE, BOUNDARIES, asked_about, read_aliases, what_is_open
from doseplan.inputs.asking import settled
from doseplan.inputs.folder import boundary_files, check_strata, table_files, unused_files
from doseplan.inputs.places.aliases import Aliases
from doseplan.inputs.tables import KINDS, Known, Labels, Table, TableOptions, read_asking
from doseplan.inputs.tables.breakdowns import EVERYBODY
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.terms import quoted
from doseplan.messages import note, say, warning
from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import DEFAULT

_DETAILS = {"supply": ("has_lots",), "cases": ("is_by_onset", "line_list")}
"""By kind, the fields of a `Table` that a `Country` keeps."""
_NEEDS_AGES = note("needs the people in each group; add a table of ages or region_ages")
_FAR_FROM_RECIPROCAL, _NEARLY_RECIPROCAL = 0.3, 0.05
"""Shares of the contacts between groups that have no counterpart. A survey from another country leaves about 0.15."""


def read_country(folder: Path, settings: FolderSettings) -> Country:
    """Return every table of a folder, and of the folder of age tables if the settings name one, or ask."""
    return settled(*read_folder(folder, settings))


def read_folder(folder: Path, settings: FolderSettings) -> tuple[Country | None, list[Question]]:
    """Return all that a folder leaves open, and its tables with the likeliest answers, if they can be read so.

    The places that match no region are written to the folder's table of aliases.
    """
    ages_folder = None if settings.ages is None else Path(settings.ages).expanduser()
    files = table_files(folder, ages_folder, settings.tables)
    if "regions" not in files:
        raise InputError(
            say(
                "scenario.path: {folder} holds no table of regions, and no scenario.yaml that lists them", folder=folder
            )
        )
    aliases = Aliases([each for each in read_aliases(folder) if each.region])
    joined = _Joined(settings, Known(aliases=aliases))
    for kind, path in files.items():
        joined.read(kind, path)
    maps, unused = tuple(boundary_files(folder, settings.boundaries.file)), unused_files(folder, ages_folder, files)
    unused = {name: doubt for name, doubt in unused.items() if name not in (ALIAS_FILE, *(each.name for each in maps))}
    accounts = tuple(reading.account for reading in joined.readings.values())
    country = Country(joined.tidy, files, accounts, unused, boundary_files=maps, **joined.details)
    country = joined.with_map(country) if maps and "regions" in joined.tidy else country
    is_whole = files.keys() - joined.tidy.keys() <= ({"supply"} if settings.forecast_only else set())
    if is_whole and "contacts" in files and country.has_ages:
        joined.questions += _about_reciprocity(country, joined.readings["contacts"])
    if still_open := [each for own in aliases.open.values() for each in own]:
        if settings.unmatched == "ask" or not (is_whole or joined.questions):
            joined.questions.append(asked_about(folder, aliases.answered, still_open))
        said = warning("{doubt}. The likely matches are used, and the rest left out.", doubt=what_is_open(still_open))
        country = replace(country, notes=(*country.notes, said))
    return country if is_whole else None, joined.questions


@dataclass
class _Joined:
    """The tables that have been read so far, each joined to what was `known` from those before it."""

    settings: FolderSettings
    known: Known
    tidy: dict[str, pl.DataFrame] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)
    lacks_ages: bool = False
    """Whether a table of ages could not be read without an answer."""

    def read(self, kind: str, path: Path) -> None:
        options, key = self.settings.tables.get(kind, TableOptions()), f"scenario.tables.{kind}."
        if options.level is not None:
            raise InputError(say("{key}level: the level is one for all tables; set scenario.level", key=key))
        if kind == "regions":
            options = options.model_copy(update={"level": self.settings.level})
        if kind in ("contacts", "severity") and self.known.groups is None and not self.lacks_ages:
            raise InputError(f"{path}: {_NEEDS_AGES}")
        try:
            table, questions = read_asking(path, KINDS[kind], options, self.known, key)
        except InputError:
            if not (self.questions or (self.known.aliases and self.known.aliases.open.get(kind))):
                raise
            table, questions = None, []  # The fault may come of an answer or a match that was only assumed.
        if questions and kind == "supply" and self.settings.forecast_only:
            return  # A forecast can do without it.
        self.questions += questions
        if table is None:
            self.lacks_ages |= kind in ("ages", "region_ages")
            return
        if KINDS[kind].optional_keys and "group" in table.tidy and self.known.groups is None and not self.lacks_ages:
            table = _for_everybody(table, path)
        self.tidy[kind] = table.tidy
        self.details.setdefault("detailed", {})[kind] = table.detailed
        if kind == "contacts" and options.missing == "zero":
            pairs = table.tidy.select("group").unique().join(table.tidy.select("contact_group").unique(), how="cross")
            self.tidy[kind] = pairs.join(table.tidy, on=pairs.columns, how="left").fill_null(0)
        self.readings[kind] = reading = Reading(KINDS[kind], options, self.known, key, table.account)
        self.details |= {name: getattr(table, name) for name in _DETAILS.get(kind, ())}
        self.known = _with_table(self.known, table, path, reading)
        if kind == "regions" and (empty := table.tidy.filter(pl.col("population") == 0)["region"].to_list()):
            without = (reading.adding("leave_out", empty), note("to do without it"))
            question = reading.question(note("nobody lives in {regions}", regions=quoted(empty)), without)
            self.questions.append(replace(question, file=str(path)))

    def with_map(self, country: Country) -> Country:
        """Return the country with its areas. A file that was only found in the folder may be unreadable."""
        from doseplan.inputs.boundaries import read_boundaries  # Its libraries are slow to import.

        given, places, aliases = self.settings.boundaries, self.known.places, self.known.aliases
        assert places is not None
        assert aliases is not None
        try:
            areas = read_boundaries(country.boundary_files, places, given.key, aliases)
        except Question as question:
            self.questions.append(question)
            return country
        except InputError as error:
            if (given.file or given.key) and not aliases.open.get(BOUNDARIES):
                raise
            return replace(country, notes=(warning("there is no map: {error}.", error=str(error)),))
        said = [note("The map is that of {file}.", file=areas.source)]
        if lacking := [
            name for code, name in zip(country.regions, country.names, strict=True) if code not in areas.centres
        ]:
            said = [
                warning(
                    "the map lacks {regions}, as {file} has no such area.", regions=quoted(lacking), file=areas.source
                )
            ]
        is_plain = [areas.source] == [each.name for each in country.boundary_files] and not lacking
        return replace(country, areas=areas, notes=() if is_plain else tuple(said))


def _for_everybody(table: Table, path: Path) -> Table:
    """Return a table without its groups, for a folder that has no ages, or refuse it if they are not all ages."""
    if (table.tidy["group"] != EVERYBODY).any():
        raise InputError(f"{path}: {_NEEDS_AGES}")
    return replace(table, tidy=table.tidy.drop("group"))


def _with_table(known: Known, table: Table, path: Path, reading: Reading) -> Known:
    """Return what is known once a table has been read. Labels are checked before any table refers to them."""
    tidy = table.tidy
    if reading.kind.name == "regions":
        codes = _checked_names(tidy["region"], path)
        check_strata(len(codes), 1, path)
        regions = Labels(codes, tidy.get_column("name", default=pl.Series()))
        return replace(known, regions=regions, listing=table.places, left_out=reading.options.leave_out)
    if reading.kind.name == "supply":
        return replace(known, supplied=dict(tidy.select("date", "doses").rows()))
    if known.groups is None and "group" in tidy.columns:
        groups = _checked_names(tidy["group"], path)
        check_strata(len(known.regions.codes) if known.regions else 1, len(groups), path)
        known = replace(known, groups=Labels(groups, are_groups=True))
    is_finer = reading.kind.value == "population" and len(table.people_by_age) > len(known.people_by_age)
    return replace(known, people_by_age=table.people_by_age) if is_finer else known


def _checked_names(labels: pl.Series, path: Path) -> list[str]:
    """Return the distinct labels in their order, refusing any that cannot name a region or a group."""
    names: list[str] = labels.unique(maintain_order=True).to_list()
    if DEFAULT in names:
        raise InputError(
            say(
                "{path}: a {name} cannot be called '{default}', which settings use for all the others; give "
                "it another name in every table",
                path=path,
                name=labels.name,
                default=DEFAULT,
            )
        )
    if unprintable := [name for name in names if not name.isprintable()]:
        raise InputError(
            say(
                "{path}: the {name} {unprintable!r} has a character that cannot be printed",
                path=path,
                name=labels.name,
                unprintable=unprintable[0],
            )
        )
    return names


def _about_reciprocity(country: Country, reading: Reading) -> list[Question]:
    """Ask about contacts that are nearer to reciprocal the other way round, and warn of any that are far from it."""
    people = country.people.sum(axis=0)[:, None]

    def unmatched_share(each: Floats) -> float:
        total = np.where(np.eye(len(each), dtype=bool), np.nan, each * people)
        return float(np.nansum(np.abs(total - total.T)) / max(np.nansum(total + total.T), 1e-300))

    as_read, transposed = unmatched_share(country.reported_contacts), unmatched_share(country.reported_contacts.T)
    doubt = note(
        "the contacts are far from reciprocal: {share:.0%} of those between groups have no counterpart", share=as_read
    )
    if as_read > _NEARLY_RECIPROCAL and transposed < as_read / 2 and reading.options.rows_are is None:
        question = reading.question(
            note("{doubt}, against {share:.0%} if the matrix is transposed", doubt=doubt, share=transposed),
            ({"rows_are": "contact_group"}, note("if it is")),
            ({"rows_are": "group"}, note("if each row has the contacts of one person of its group")),
        )
        return [replace(question, file=str(country.files["contacts"]))]
    if as_read > _FAR_FROM_RECIPROCAL:
        reading.warn(
            note("{doubt}. The two directions are averaged; check that the matrix is for this population", doubt=doubt)
        )
    return []
