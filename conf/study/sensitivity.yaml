name: sensitivity
ranges: null  # [low, high] by dotted key; by default travel, contact swing, late deliveries, uptake and efficacy
samples: 256
fresh_samples: 400
draw_replicates: 1
