"""What every part shares: scenario, flows, costs, behaviour and policy."""
