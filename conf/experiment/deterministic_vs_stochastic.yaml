# @package _global_
# The equations' gain beside the agents', as chance grows in smaller populations and as behaviour is added.
policies: [optimal, pro_rata]
study:
  gap_replicates: 0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      behaviour: none,moderate,severe
      agents: 20000,1000000,20000000
