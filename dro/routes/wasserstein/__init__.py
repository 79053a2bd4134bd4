"""Wasserstein balls whose mass may leave the scenarios."""
