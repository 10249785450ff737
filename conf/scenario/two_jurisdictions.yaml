preset: two_jurisdictions
treatment: vaccine  # or drug
variant: base  # or case_fatality, contact
supply: 0.10
immunity: permanent  # or six_months
travel: compliant  # or noncompliant
efficacy: 0.65
workability: 1.0e+4
