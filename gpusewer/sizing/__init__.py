"""Sizes one layout exactly, bounds its cost from below, and says why it has no design."""
