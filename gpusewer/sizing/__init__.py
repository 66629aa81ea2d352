"""Private. Exact sizing of one layout, its lower bound, and why a layout has no design."""
