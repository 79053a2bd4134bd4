"""The public names for reading files."""

from dro.files.scenarios import read_scenarios

__all__ = ["read_scenarios"]
