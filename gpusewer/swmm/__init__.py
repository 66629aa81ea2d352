"""Reads and edits SWMM input files, and runs them in EPA's engine."""
