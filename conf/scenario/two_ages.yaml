preset: two_ages
multiplier: 1  # of the reported epidemic; the paper has 1, 2, 5 and 10
distancing: false
horizon: 90
supply: 0.05  # a share of the population
