"""Ambiguity sets, one family a file."""
