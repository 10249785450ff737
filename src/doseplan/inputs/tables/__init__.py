"""The one reader of tables, for folders, schedules and calibration data.

A table passes through these steps, each in its own module:

1. `cells` and `workbooks` turn a file into a `sheet` of text, and `header` finds its columns.
2. `layout` decides what each holds, with `key_columns`, `value_columns`, `wide`, `line_lists` and `row_selection`.
3. `entries` reads the numbers (`quantities`, `numerals`) and the dates (`periods`, `dates`).
4. `joining` brings places into the regions. `breakdowns` and `repeats` leave out what would count twice.
5. `series` turns dated counts into `running_totals` or doses per date. `age_merging` gives the scenario's groups.

`reading` runs the steps, and each writes what it did into the `reading_record`. A step asks wherever two readings
would give other totals or dates; it warns only of faults that no setting would mend. Another model's forecast has
fixed headings, so after step 1 `forecasts` reads it alone.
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
