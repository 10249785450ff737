"""What every step of one reading shares, and the wording of its questions."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from doseplan.errors import Choice, InputError, Question, suggest
from doseplan.inputs.places.aliases import Aliases
from doseplan.inputs.places.listing import Listing
from doseplan.inputs.places.matching import find
from doseplan.inputs.tables.kinds import Kind
from doseplan.inputs.tables.labels import Labels, as_typed, group_key_of
from doseplan.inputs.tables.options import TableOptions
from doseplan.inputs.tables.reading_record import Account
from doseplan.messages import Note, note, say, warning
from doseplan.scenario.age_bands import AgeBand

Offer: TypeAlias = tuple[Mapping[str, object] | str, Note]
"""A table's own settings and the condition under which they are right, or a setting to fill in and what with."""
WHICH_YEAR: Offer = ("year", note("the year of the earliest period"))


@dataclass(frozen=True)
class Known:
    """What a scenario, or the tables that were read before, say of the regions, the groups and the calendar."""

    regions: Labels | None = None
    groups: Labels | None = None
    people_by_age: Mapping[AgeBand, float] = field(default_factory=dict)
    day_zero: datetime.date | None = None
    """If it is set, a table may count days from it in place of giving dates."""
    listing: Listing | None = None
    """The places of a folder's table of regions, at all its levels."""
    aliases: Aliases | None = None
    """A folder's aliases. The labels that are still open are added to them, for the folder to ask about."""
    left_out: tuple[str, ...] = ()
    """The labels that the table of regions does without."""
    supplied: Mapping[datetime.date, float] = field(default_factory=dict)
    """The new doses of each date, by a folder's table of supply."""

    @cached_property
    def places(self) -> Listing | None:
        """The known places, if there are any."""
        regions = self.regions
        return self.listing or (Listing.of_regions(regions.codes, regions.names) if regions else None)

    def is_place(self, label: str) -> bool:
        """Return whether a label stands for one known place, at any level."""
        return bool(self.places and find(self.places, label))


@dataclass
class Reading:
    """One table while it is being read. `key` is what the user types before a setting, such as "study."."""

    kind: Kind
    options: TableOptions
    known: Known
    key: str
    account: Account
    extra_days: int = 0
    """The days by which a workbook's count of days starts later than Excel's usual one."""

    def question(self, doubt: Note, *offers: Offer, row: int | None = None) -> Question:
        """Return the error for a choice that the data do not settle. The likeliest choice comes first."""
        return Question(doubt, self.choices(*offers), row=row)

    def choices(self, *offers: Offer) -> list[Choice]:
        """Return offers with the full key of each setting."""
        return [
            Choice({}, condition, self.key + settings)
            if isinstance(settings, str)
            else Choice({self.key + name: value for name, value in settings.items()}, condition)
            for settings, condition in offers
        ]

    def adding(self, name: Literal["leave_out", "keep"], labels: Iterable[str]) -> dict[str, object]:
        """Return a setting of labels with some more, since a new list would replace the one that is set."""
        return {name: [*getattr(self.options, name), *map(as_typed, labels)]}

    def leave_or_keep(self, doubt: Note, labels: list[str], if_left: Note, if_kept: Note) -> Question:
        """Return the question of whether to do without the rows of some labels."""
        return self.question(doubt, (self.adding("leave_out", labels), if_left), (self.adding("keep", labels), if_kept))

    def keeps(self, label: str) -> bool:
        """Return whether the user has said that a label only looks like a total or a misspelling."""
        return group_key_of(label) in map(group_key_of, self.options.keep)

    def not_among(self, setting: str, name: str, names: Iterable[str]) -> InputError:
        """Return the error for a setting that names a sheet, a column or a label that the table does not have."""
        key, advice = self.key + setting, suggest(name, names)
        return InputError(say("{key}: there is no '{name}'; {advice}", key=key, name=name, advice=advice))

    def tell(self, fact: Note) -> None:
        """Record a fact that the terminal shows too."""
        self.account.notes.append(fact)

    def warn(self, fact: Note) -> None:
        """Record a fault of the data that no setting would mend. Anything that is open is a `question` instead."""
        self.tell(warning("{doubt}.", doubt=fact))
