"""Settings shared by the tests and the docstring examples."""

import numpy as np
import pytest
from hypothesis import settings

import dro

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(dro=dro, np=np)
