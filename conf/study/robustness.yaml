name: robustness
worlds: null  # a list of overrides, or overrides by name; two_jurisdictions has its four
