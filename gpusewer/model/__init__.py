"""Says what a problem and a design are: immutable, in SI, with no I/O."""
