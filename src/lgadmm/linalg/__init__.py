"""Linear algebra that several parts share: spectra, Lanczos, and factorised systems."""
