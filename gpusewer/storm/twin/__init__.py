"""Mirrors cuda_kernels/shared/storm in NumPy, file for file. Arrays are (nodes or links, candidates)."""
