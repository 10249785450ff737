preset: folder
path: null  # the folder that holds the tables, a scenario.yaml, or both
start: null  # the date of day 0, if scenario.yaml does not give it; latest is the day after the last report
