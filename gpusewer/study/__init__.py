"""Compares methods over networks and seeds, and measures the evaluator on each back end."""
