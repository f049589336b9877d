"""`Calibration.report`: `contents.py` says what the sheets hold, and `workbook.py` writes them."""
