name: collocation
interval_days: null
starts: 3
refine: true
lockdown: best
