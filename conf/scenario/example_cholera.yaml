preset: example_cholera  # one dose or two, in the made-up outbreak of examples/cholera
