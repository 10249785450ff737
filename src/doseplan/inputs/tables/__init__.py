"""The one reader of tables, for folders, schedules and calibration data.

A table passes through these steps, each in its own module:

1. `cells` and `workbooks` (with `appearance`) turn a file into cells of text, and `header` finds its columns.
2. `layout` decides what each column holds, with `roles`, `place_columns`, `figures`, `wide`, `line_lists` and
   `statuses`.
3. `entries` reads the numbers (`quantities`, `numerals`) and the dates (`periods`, `dates`).
4. `joining` brings places into the regions, by `doseplan.inputs.places`, and `groups` spells the groups. `totals` and
   `repeats` leave out what would count twice.
5. `series` turns dated counts into running totals or doses per date, with `running_totals`, `date_marks` and `missing`.
   `age_merging` puts age bands into the scenario's groups.

`reading` runs the steps. Each step writes what it did into the file's `account`, in notes that draw on `terms`, and
asks for a setting where the data do not settle a choice. Another model's forecast has fixed headings, so after step 1
`forecasts` reads it alone.
"""

from doseplan.inputs.tables.context import Known
from doseplan.inputs.tables.daily import Daily, daily_counts
from doseplan.inputs.tables.kinds import KINDS
from doseplan.inputs.tables.labels import Labels
from doseplan.inputs.tables.options import TableOptions
from doseplan.inputs.tables.reading import Table, read_asking, read_table
from doseplan.inputs.tables.reading_record import Account

__all__ = [
    "KINDS",
    "Account",
    "Daily",
    "Known",
    "Labels",
    "Table",
    "TableOptions",
    "daily_counts",
    "read_asking",
    "read_table",
]
