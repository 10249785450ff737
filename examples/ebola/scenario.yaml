# Rings, or allocation by district? Every number here is made up. docs/methods/findings.md gives the command and the answer.
# The natural history and the vaccine are those of examples/pathogens/ebola.yaml.
name: Ebola in five districts
pathogen: ebola
objective: cases
regions:
  Forest: {population: 80000, compartments: {exposed: 40, ill: 20}}
  Mines: {population: 60000, compartments: {exposed: 6, ill: 3}}
  River: {population: 100000}
  Border: {population: 60000}
  City: {population: 200000}
travel:
  background: 0.02
disease:
  r0: 1.5
vaccine:
  doses_per_day: 300
