"""The public names of model risk capital, parameter uncertainty and pricing."""

from dro.sets.family import Family

__all__ = ["Family"]
