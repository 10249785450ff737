"""From a scenario to a schedule: collocation, and the rules to compare it with."""
