name: backtest
starts: []  # dates; by default seven, spread over the reports
range_replicates: 60  # of each date's stress test
recommend: false  # whether to test the recommendation too, as it would have been made at each date
