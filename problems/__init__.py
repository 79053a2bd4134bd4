"""Runnable studies: python -m problems.NAME."""
