"""Scenario + policy + behaviour + seed -> outcome: one Mesa model over three engines."""
