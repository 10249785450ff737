name: priority
trials: 1000
