"""Private. Trees out of a base graph, and the methods that search them."""
