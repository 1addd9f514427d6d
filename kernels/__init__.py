"""All Numba code and its threads. Kernels take arrays and return arrays."""
