name: supply
product: null  # by default the scenario's first
multiples: [0.25, 0.5, 1, 1.5, 2, 3, 4]
effect: null
willingness_to_pay: null  # by default scenario.costs.willingness_to_pay
