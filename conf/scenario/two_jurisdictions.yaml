preset: two_jurisdictions
treatment: vaccine  # or drug, both
variant: base  # or case_fatality, contact
supply: 0.10
immunity: permanent  # or six_months
travel: compliant  # or noncompliant
efficacy: 0.65
workability: 1.0e+4
budget: null  # money a day for all doses, in place of supply
vaccine_supply: null  # these four overrule supply and efficacy for one treatment
drug_supply: null
vaccine_efficacy: null
drug_efficacy: null
