# @package _global_
# The published grid of treatments, supplies and worlds, by the equations. Add study=stress to replay it.
defaults:
  - override /study: plan

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.treatment: vaccine,drug
      scenario.supply: 0.05,0.10,0.15
      scenario.immunity: permanent,six_months
      scenario.travel: compliant,noncompliant
