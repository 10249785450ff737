# docs/reference/behaviour.md gives each formula. Two values have a source; all the others are illustrative.
preset: moderate

rule_breakers: 0.05
fatigue_per_day: 0.0005

# Source: 10.3% of US adults would definitely or probably not be vaccinated in mid-2021.
# That is this project's own average of county estimates by HHS ASPE and CDC, and not a figure of theirs.
refusal: 0.103
missed_appointments: 0.03
poor_adherence: 0.1

contact_swing: 0.05
swing_days: 7
activity_spread: 0.3
caution: 0.05
caution_cases_per_100k: 100
risk_compensation: 0.1
forecast_error: 1  # times the drift of a scenario that has one

lockdown_ignored: 0.1
lockdown_fatigue_per_day: 0.002

late_deliveries: 0.15
late_days: 3
short_deliveries: 0.05
short_by: 0.3
spoilage_per_day: 0.005
shelf_days: null
clinic_capacity: null
drift_to_pro_rata: 0.05

# Source: 3.1 US infections per reported case in November and December 2020 (Youyang Gu's model estimates).
unreported: 0.68
reporting_delay_days: 4
