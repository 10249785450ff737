name: combination
vaccine_share: 0.5  # of one budget, for the separate plans
