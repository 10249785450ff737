"""Tables as analysts save them, read into tidy frames or refused with the setting that settles the doubt."""

from doseplan.inputs.tables.daily import Daily, daily_counts
from doseplan.inputs.tables.kinds import KINDS
from doseplan.inputs.tables.options import TableOptions
from doseplan.inputs.tables.reading import Table, find_table, read_table

__all__ = ["KINDS", "Daily", "Table", "TableOptions", "daily_counts", "find_table", "read_table"]
