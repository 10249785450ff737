preset: example_outbreak  # the made-up line list of examples/outbreak
start: null
