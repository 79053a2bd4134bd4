"""Decisions that are best against the worst model."""
