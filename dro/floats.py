"""Searching the floating-point numbers themselves."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np


def least_float(holds: Callable[[float], Any], low: float, high: float) -> float:
    """The least float in [low, high] at which a monotone test holds; `high` if there is none.

    Bisecting the floats' bit patterns takes 64 steps in any units, infinite ends included.
    """

    def rank(x: float) -> int:
        bits = struct.unpack("q", struct.pack("d", abs(x)))[0]
        return int(bits if x >= 0 else -bits)

    def unrank(bits: int) -> float:
        return math.copysign(struct.unpack("d", struct.pack("q", abs(bits)))[0], bits)

    below, above = rank(low) - 1, rank(high)
    with np.errstate(all="ignore"):
        while above - below > 1:
            middle = (below + above) // 2
            if holds(unrank(middle)):
                above = middle
            else:
                below = middle
    return unrank(above)
