"""Blocks that live on a Dask cluster. The solver sees stand-ins, which pass each question on."""
