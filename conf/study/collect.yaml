name: collect
path: null  # the sweep's folder
