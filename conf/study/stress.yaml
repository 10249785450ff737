name: stress
gap_replicates: 8
