name: lockdown
doses_per_year: [0, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 2]  # per person
values_of_life: []  # by default the scenario's
r0s: []  # by default the scenario's
