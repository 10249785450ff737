name: sensitivity
ranges: null  # [low, high] by dotted key; by default travel, contact swing, late deliveries, uptake and efficacy
samples: 128
fresh_samples: 200
draw_replicates: 1
