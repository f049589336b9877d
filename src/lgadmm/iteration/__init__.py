"""What every method shares: the driver, its statuses and limits, and Anderson acceleration."""
