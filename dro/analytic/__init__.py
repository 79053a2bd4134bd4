"""Closed-form inequalities: numbers in, numbers out."""
