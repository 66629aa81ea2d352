"""Finds the cheapest layout: makes trees out of a base graph, scores them and searches among them."""
