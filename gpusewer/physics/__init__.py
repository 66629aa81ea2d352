"""Works out the hydraulics, limits and prices that the optimisers share. The audit has its own, on purpose."""
