name: fairness
equality: doses  # or outcomes
weights: [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 30]
rules: [pro_rata, by_susceptibles, by_prevalence, highest_incidence, lowest_prevalence]
