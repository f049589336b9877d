"""Stage 3: what a table is, and its numbers and labels. `interpret.py` chooses among the others."""
