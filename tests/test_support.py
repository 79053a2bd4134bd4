"""The support table is true."""

from pathlib import Path

import pytest

from tests import support

PAGE = (Path(__file__).parent.parent / "docs/support.md").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("name", support.SETS)
def test_every_objective_on_one_set(name):
    assert support.single_row(name) in PAGE


def test_which_sets_intersect():
    assert [row for row in map(support.pair_row, support.SETS) if row not in PAGE] == []
