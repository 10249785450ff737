# One dose of cholera vaccine for many, or two for few? Every number here is made up.
# The natural history is that of examples/pathogens/cholera.yaml. Run it with: doseplan scenario=example_cholera
name: Cholera in four districts
pathogen: cholera
horizon_days: 140
objective: cases
groups: [under 5, older]
regions:
  Port: {population: {under 5: 45000, older: 255000}, compartments: {exposed: 160, ill: 70, silent: 150}}
  Camp: {population: {under 5: 20000, older: 80000}, compartments: {exposed: 30, ill: 12, silent: 28}}
  Delta: {population: {under 5: 60000, older: 340000}, compartments: {exposed: 20, ill: 8, silent: 18}}
  Hills: {population: {under 5: 30000, older: 170000}, compartments: {exposed: 12, ill: 5, silent: 10}}
disease:
  r0: {Port: 1.3, Camp: 1.6, Delta: 1.35, Hills: 1.1}
  susceptibility: {under 5: 1.5, older: 1}
  life_years_per_death: {under 5: 60, older: 35}
burden:
  cases: {price: 30, disability_weight: 0.2, days: 5}
costs: {currency: USD, discount_per_year: 0.03, health_discount_per_year: 0.03, willingness_to_pay: 500}
vaccine:
  price: 1.85
  delivery_cost: 1
  doses_per_day: 3000
  doses_per_box: 50
  doses:
    - {efficacy: {under 5: 0.15, older: 0.55}, delay_days: 7, waning_days: 700}
    - {efficacy: {under 5: 0.5, older: 0.75}, delay_days: 7, waning_days: 1800, interval_days: 14}
