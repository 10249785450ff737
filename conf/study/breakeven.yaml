name: breakeven
parameter: behaviour.rule_breakers
range: [0, 1]
second_parameter: null  # adds a map over both
second_range: [0, 1]
points: 7
map_replicates: 20
