preset: folder
path: null  # the folder that holds scenario.yaml
start: null  # the date of day 0, if the file does not give it
