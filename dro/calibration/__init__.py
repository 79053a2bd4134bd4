"""Ways to choose a radius.

Each takes a ball whose own radius is ignored. All but `implied_radius` return the same ball at
the chosen radius, so that a radius cannot end up in the wrong kind of ball.
"""

from dro.calibration.alternatives import from_data, through
from dro.calibration.reverse import ReverseStress, implied_radius
from dro.calibration.sampling import from_confidence, from_ratio
from dro.calibration.shocks import fisher_information, from_shocks

__all__ = [
    "ReverseStress",
    "fisher_information",
    "from_confidence",
    "from_data",
    "from_ratio",
    "from_shocks",
    "implied_radius",
    "through",
]
