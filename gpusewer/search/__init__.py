"""Private. The search methods for a fixed layout, one a file, and the loop that runs any search."""
