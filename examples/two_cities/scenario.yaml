# Made-up figures. Copy this folder, and run: doseplan scenario=folder scenario.path=FOLDER
format: 1
name: Two cities
start: 2027-01-04
horizon_days: 91
decision_days: 7
objective: infections

regions:
  Harbour: {population: 3000000, exposed: 9000, infectious: 15000, recovered: 450000}
  Uplands: {population: 1200000, exposed: 600, infectious: 1000, recovered: 40000}

travel:
  share: 0.5  # of people expected to keep travelling
  links:
    - {origin: Uplands, destination: Harbour, travellers: 40000}
    - {origin: Harbour, destination: Uplands, travellers: 15000}

disease:
  r0: {Harbour: 1.35, Uplands: 1.45}
  latent_days: 3
  infectious_days: 5
  fatality: 0.007

vaccine:
  efficacy: 0.85
  deliveries:
    2027-01-04: 60000
    2027-01-11: 60000
    2027-01-18: 80000
    2027-01-25: 80000
    2027-02-01: 100000
    2027-02-08: 100000
    2027-02-15: 120000
    2027-02-22: 120000
