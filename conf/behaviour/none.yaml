# Everyone does as the planner assumes, so only chance is left. Any key of moderate.yaml can be switched on alone.
preset: none
