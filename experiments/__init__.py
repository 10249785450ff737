"""Studies, statistics, results on disk, the report and the command line."""
