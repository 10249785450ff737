preset: example_country  # the made-up tables of examples/country
start: null
