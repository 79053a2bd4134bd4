"""A quick slice of the hunt for wrong numbers."""

import pytest

from tests.hunt import KINDS, hunt, outcome


@pytest.mark.parametrize("kind", KINDS)
def test_no_wrong_number_and_most_problems_are_answered(kind):
    tally = hunt(20, kinds=[kind])
    assert tally[kind, "wrong"] == 0 and tally[kind, "refused"] <= 1
    assert tally[kind, "right"] >= 10


def test_a_decision_in_tiny_units_keeps_its_budget():
    assert outcome("decision", 10035) == ("right", "")
