name: inspect
file: null
kind: null  # regions, travel, cases, deaths, supply, deliveries, hesitancy, ages, region_ages, contacts or severity
columns: {}  # such as study.columns.population=NAME; docs/reference/tables.md has the other settings
