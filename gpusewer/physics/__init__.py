"""Private. The physics that the optimisers share. The audit has its own, on purpose."""
