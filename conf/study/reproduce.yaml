name: reproduce
file: null  # with scenario=two_ages, New York's cases and deaths for the calibration
