"""Moments and shape, with no list of scenarios."""
