"""Finds the cheapest changes that stop an existing SWMM model from flooding."""
