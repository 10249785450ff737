# A made-up outbreak of Ebola. docs/tutorials/outbreak.md goes through it step by step.
name: Ebola in ten districts
pathogen: ebola
start: latest  # the day after the last report
horizon_days: 91  # as far as the supply is known; without this line it is the pathogen's 182
objective: deaths

vaccine:
  doses_per_box: 50
