"""Searches among the designs of a fixed layout, one method a file."""
