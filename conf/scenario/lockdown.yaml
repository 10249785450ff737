preset: lockdown
death_cost: 7300  # in days of one person's output
doses_per_year: 0.32  # per person
r0: 2
