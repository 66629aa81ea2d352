"""Scores populations of candidate designs for one layout."""
