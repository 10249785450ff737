name: stress
gap_replicates: 8
control_variate: true
