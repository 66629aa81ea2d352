"""Checks and prices one design in float64. It shares no code with the kernels or their tables."""
