# @package _global_
# Is the second dose of cholera vaccine worth its cost? The ranges are made up, as the example is.
defaults:
  - override /study: economics
  - override /scenario: example_cholera
  - override /behaviour: none

policies: [optimal, one_dose, two_doses, none]
objective: dalys
replicates: 1000
steps_per_day: 9  # a quarter of the default, which changes the differences between policies by 0.2%
behaviour:
  uncertain:
    disease.r0: {distribution: lognormal, mean: 1, sd: 0.1, relative: true}
    disease.fatality: {distribution: beta, mean: 0.01, sd: 0.004}
    vaccine.doses.0.efficacy.older: {distribution: beta, mean: 0.55, sd: 0.1, high: 0.75}
    vaccine.delivery_cost: {distribution: gamma, mean: 1, sd: 0.3}
    burden.cases.price: {distribution: gamma, mean: 30, sd: 10}
