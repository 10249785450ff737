# docs/reference/behaviour.md gives each formula. Two values have a source; all the others are illustrative.
preset: severe

rule_breakers: 0.25
fatigue_per_day: 0.003

# Source: 24.4% of adults in the most hesitant US state would definitely or probably not be vaccinated in mid-2021.
# That is this project's own average of county estimates by HHS ASPE and CDC, and not a figure of theirs.
refusal: 0.244
missed_appointments: 0.1
poor_adherence: 0.3

contact_swing: 0.15
swing_days: 7
activity_spread: 0.6
caution: 0.15
caution_cases_per_100k: 100
risk_compensation: 0.3
forecast_error: 1.5  # times the drift of a scenario that has one

lockdown_ignored: 0.25
lockdown_fatigue_per_day: 0.01

late_deliveries: 0.4
late_days: 7
short_deliveries: 0.2
short_by: 0.4
spoilage_per_day: 0.02
shelf_days: 14
clinic_capacity: 1.5
drift_to_pro_rata: 0.25

# Source: 4.3 US infections per reported case up to 15 November 2020 (infections from Angulo, Finelli and Swerdlow,
# JAMA Network Open 2021, over the cases counted by The New York Times).
unreported: 0.77
reporting_delay_days: 10
