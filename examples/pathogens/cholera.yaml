# This is a cholera outbreak with treatment at hand, met with one dose of killed oral vaccine.
# Most infections are silent, and part of the spread passes through water, which delays it.
# The mean generation time is 5.7 days, water included, against about 5 days in [3].
horizon_days: 182                   # a choice: twice the median outbreak of 13 weeks in [1]
decision_days: 7                    # a choice: weekly shipments
disease:
  r0: 1.8                           # [1] the median early in African district outbreaks; 1.1 to 3.5
model:
  infection: exposed                # a choice
  reservoir: {days: 5, share: 0.3}  # illustrative: fits the generation time; some models keep it for weeks
  compartments:
    exposed:
      days: 1.4                     # [2] the median incubation, taken as the latent period
      next: {ill: 0.24, silent: rest}   # [3] the mean of its prior for the share with symptoms
    ill:
      days: 3                       # illustrative: fits the generation time; shedding lasts about 10 days [3]
      infectiousness: 1             # a choice: the unit
      next: {dead: 0.01, recovered: rest}                       # illustrative: it depends on access to care
    silent: {days: 2, infectiousness: 0.1, next: recovered}     # [3] 2 days; the infectiousness is illustrative
    recovered: {days: 2560, next: susceptible}                  # [3] about 7 years
  outcomes:
    cases: {entering: ill}          # a choice: those with symptoms
  shorthand:
    latent_days: exposed.days       # a choice
    infectious_days: ill.days       # a choice: silent infections keep their own
    fatality: ill.next.dead         # a choice: a share of those with symptoms, not of all infections
    immunity_days: recovered.days   # a choice
vaccine:
  given_to: unvaccinated            # a choice: nobody has a first dose twice
  action: all_or_nothing            # a choice: as in [3]
  efficacy: 0.79                    # [3] at first, fitted to Xu et al. 2025 as given there; taken as against infection
  protection_delay_days: 7          # [4] one week
  waning_days: 1420                 # [3] a half-life of 984 days
  # For two doses, paste this under your own vaccine, in place of the three keys above:
  # doses:
  #   - {efficacy: 0.79, delay_days: 7, waning_days: 1420}                      # [3], [4]
  #   - {efficacy: 0.79, delay_days: 7, waning_days: 2800, interval_days: 14}   # [3] a half-life of 1,939 days; [4]
limits: null                        # a choice: doses are free to follow a clustered outbreak
estimation:
  infections_per_case: 7.5          # from [3]: 0.76 of suspected cases are true, over 0.24 ill x 0.42 seeking care
  reporting_delay_days: 2           # [3] the mean of its prior, rounded
  levelling: 0.8                    # a choice, by backtest in Haiti: some of the clustering lasts
  crowding: 0.3                     # a choice, by backtest: the outbreak lasts in large places

# Sources (papers were read as abstracts)
# [1] Zheng et al., Int J Infect Dis 2022, doi:10.1016/j.ijid.2022.05.039
# [2] Azman et al., J Infect 2013, doi:10.1016/j.jinf.2012.11.013
# [3] The MOSAIC model, github.com/InstituteforDiseaseModeling/MOSAIC-docs (0129501), 04-model-description.Rmd
# [4] MSF, Essential drugs, "Oral cholera vaccine O1 and O139", https://medicalguidelines.msf.org
