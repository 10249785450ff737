name: calibrate
file: null  # a table with date (or day), cases or deaths, and perhaps region
series: deaths  # or cases
cumulative: null  # true or false, where the table does not tell
end: null  # the last date or day to fit
parameters: {}  # such as study.parameters.disease.r0=[1,4]
reported_share: 1
reporting_delay_days: 0
policy: none  # under which the data arose
smoothing_days: 7
draws: 2000
samples: 1000  # the rows of samples.csv, for behaviour.samples
chance_replicates: 200  # replays that size the epidemic's own chance; 0 if the data came from equations
