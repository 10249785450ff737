# @package _global_
# How the gain falls as more people travel and as contact swings more, on top of moderate behaviour.
policies: [optimal, pro_rata]
study:
  gap_replicates: 0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      behaviour.rule_breakers: 0,0.1,0.3,0.6
      behaviour.contact_swing: 0,0.1,0.2
