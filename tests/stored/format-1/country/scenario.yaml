format: 1
name: Stored country
start: 2030-09-09
estimation: {pooling: 0.25, exclude: [2030-09-01]}
checks: {past_dates: 1}
tables:
  supply: {cumulative: false}
vaccine: {doses_per_box: 10}
