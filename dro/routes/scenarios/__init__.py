"""Intersections on a list of scenarios."""
