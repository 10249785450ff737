name: casadi
max_iterations: 1000
max_seconds: 600
