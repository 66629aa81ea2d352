"""Reads and writes problems and designs, one format a file."""
