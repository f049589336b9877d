"""The scripts that print the manual's tables. `suite` holds the workloads. See docs/performance.md."""
