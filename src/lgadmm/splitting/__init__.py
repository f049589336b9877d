"""The general solver. A call passes through `model`, `prepare`, `schemes` and `verdict`; `run` ties them."""
