format: 1
name: Every field of format 1
start: 2027-03-01
horizon_days: 14
decision_days: 7
objective: cost
groups: [young, old]
regions:
  01: {population: {young: 80000, old: 20000}, exposed: 300, infectious: {young: 500, old: 50}, recovered: 9000}
  =Bay: {population: {young: 30000, old: 15000}, infectious: 100, susceptible: 44000}
contacts:
  young: {young: 9, old: 1}
  old: {young: 3, old: 4}
travel:
  share: 0.5
  day_share_away: 0.25
  links:
    - {origin: 01, destination: =Bay, travellers: 2000}
    - {origin: =Bay, destination: 01, coupling: 0.05}
disease:
  r0: {01: 1.5, default: 1.7}
  latent_days: 3
  infectious_days: {young: 5, old: 6}
  immunity_days: 180
  fatality: {young: 0.001, old: 0.05}
  transmission_changes: {2027-03-08: 0.9}
  denominator: living
  life_years_per_death: {young: 45, old: 11}
  qalys_per_death: {young: 35, old: 7}
vaccine:
  efficacy: {young: 0.9, old: 0.8}
  price: 20
  deliveries: {2027-03-01: 5000, 7: 8000}
  delivery_days: 7
  stored: true
  capacity_per_day: 600
  minimum_per_day: 10
drug:
  efficacy: 0.6
  price: 500
  doses_per_day: 20
  stored: false
  pool_share_per_day: 0.2
costs:
  value_of_life: 5e6
  per_infectious_day: 100
  workability_weight: 1000
  discount_per_year: 0.03
