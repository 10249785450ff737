# A made-up outbreak of Ebola. docs/tutorials/outbreak.md goes through it step by step.
name: Ebola in ten districts
pathogen: ebola
start: 2031-08-18
objective: deaths

vaccine:
  doses_per_box: 50
