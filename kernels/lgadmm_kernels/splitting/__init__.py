"""The iteration of `solve`, from `loop.py` down.

Functions marked `outer` hold no loop over entries: they only call kernels. So the same source runs compiled,
many iterations in one call, or in Python where a part of the problem is an object that numba cannot take.
"""
