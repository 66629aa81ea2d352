"""Private. SWMM input files, and the engine that runs them."""
