# docs/reference/configuration.md explains every key.
defaults:
  - _self_
  - study: stress
  - scenario: two_jurisdictions
  - behaviour: moderate
  - planner: auto
  - solver: auto
  - experiment: null
  - override hydra/launcher: joblib
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

policies: null
policy: {}
baseline: null
candidates: null
request: null
previous: null
objective: null
negligible_pct: 0
language: en

robust:
  minimise: mean  # or tail, regret
  tail_share: 0.2
  draws: 24
  worlds: null
replan:
  transmission_sd: null
ring:
  traced_share: 0.8
  delay_days: 2
  rings: 2
  waiting_days: 21
  rest: hotspots

engine: null
agents: null
person: null
steps_per_day: null
replicates: 100
precision: null
max_replicates: 10000
seed: 0
trajectories: null

workers: null
shards: 1
shard: 0
cache: null
rerun: null

hydra:
  # Hydra would overwrite .hydra/ before a job could refuse the folder; manifest.json holds the config instead.
  output_subdir: null
  sweep:
    subdir: ${doseplan_job:${hydra.overrides.task},${hydra.job.config.override_dirname.exclude_keys}}
  callbacks:
    sweep:
      _target_: doseplan.experiments.cli.launch.SweepStart
  help:
    template: |
      doseplan: where should a scarce vaccine or antiviral go, and does that plan still beat the simple rule once
      people behave as they do?

      usage: doseplan [-m] [KEY=VALUE ...]

      Examples
        doseplan scenario=example_districts               which districts to vaccinate against cholera, and the request
        doseplan scenario=example_outbreak                from a line list of Ebola to next week's shipments
        doseplan                                          plan, replay and judge the published vaccine problem
        doseplan scenario.treatment=drug behaviour=severe
        doseplan study=plan scenario.decision_days=7      a weekly schedule, with no replay
        doseplan scenario=example_cholera                 one dose for many, or two for few?
        doseplan experiment=second_dose                   is the second dose worth its cost?
        doseplan scenario=folder scenario.path=FOLDER scenario.start=2021-01-04     your own tables
        doseplan scenario=example_country study=backtest  would such plans have worked?
        doseplan behaviour.households.sizes.4=1 behaviour.households.attack_rate=0.3 behaviour.dispersion=0.5
        doseplan study=inspect study.file=cases.csv       how a table is read
        doseplan -m scenario.supply=0.05,0.10,0.15        a sweep, collected into one table
        doseplan 'policies=[mine,optimal]' policy.mine.schedule=plan.csv

      Choices (the defaults are study=stress, scenario=two_jurisdictions, behaviour=moderate and auto)
      $APP_CONFIG_GROUPS
      Keys
        policies=[...]   optimal, ad_hoc, pro_rata, none (the default four), by_population, by_susceptibles,
                         by_prevalence, by_incidence, hotspots, ring, highest_incidence, lowest_prevalence,
                         largest_region, smallest_region, oldest_first, optimal_ages, delivered, replan, robust,
                         hindsight, one_dose, two_doses, longer_interval, knapsack, marginal_transfer,
                         light_lockdown, hard_lockdown, attack_rate, threshold, or your own under policy.NAME
                         (schedule, priority, regions or import)
        baseline=        the policy that gains are measured against (pro_rata, oldest_first, two_doses, attack_rate)
        request=         with campaigns, the list that the request is for; previous= an earlier run to compare with
        objective=       cost, infections, cases, deaths, life_years, qalys, dalys, net_benefit or a declared outcome
        engine=          counts (any population), compiled (individuals, if they differ) or mesa (Person objects)
        agents=          in all regions (1,000,000 compiled; 20,000 mesa; everyone for counts)
        replicates=      (100), or precision= for an interval that many percentage points wide
        language=        en or fr, for the questions, the report and the request
        seed=            (0)
        workers=         processes (all cores); the numbers do not depend on it
        scenario.KEY=    treatment, variant, supply, immunity, travel, efficacy, workability, or any scenario field
        behaviour.KEY=   such as refusal=0.2; `doseplan --cfg job` lists every key and value
        hydra.run.dir=   the results folder (outputs/..., named by the settings); hydra.sweep.dir= with -m
        rerun=           a manifest.json to run again exactly

      Run the same command again to go on after an interruption, or with more replicates.
      doseplan-app is a page for campaigns, from your files to the request. doseplan-live shows the agents.
      --hydra-help lists Hydra's own flags. The manual is in docs/.
