name: collocation
interval_days: null
starts: 3
refine: true
lockdown: best
tolerance: 1.0e-3
fairness: 0
equality: doses
