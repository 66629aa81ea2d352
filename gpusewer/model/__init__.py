"""Private. What a problem and a design are: immutable, SI, no I/O."""
