"""What every method shares: the driver, statuses, acceleration and the rule for ρ."""
