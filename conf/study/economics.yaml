name: economics
effect: null  # a metric of health lost; by default dalys or qalys, if the scenario counts them
willingness_to_pay: null  # a list of money per unit of it; by default from 0 to past the last ratio
