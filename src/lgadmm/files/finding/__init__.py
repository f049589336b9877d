"""Stage 2: which of the cells of a sheet form a table."""
