name: stockpile
sizes: []  # in doses; by default 20 steps up to 60% of the people who are eligible
