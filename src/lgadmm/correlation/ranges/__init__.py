"""The values that an entry can take, given the others."""
