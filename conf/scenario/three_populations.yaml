preset: three_populations
case: base  # or admin, network, chain
stockpile: 10000
