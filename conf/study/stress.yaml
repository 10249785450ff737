name: stress
gap_replicates: 10
