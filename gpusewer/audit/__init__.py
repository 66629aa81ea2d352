"""Private. The float64 check and price of one design. It shares no code with the kernels or their tables."""
