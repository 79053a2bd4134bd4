"""Whole-life insurance when the mortality table may be wrong (Blanchet et al., section 3.4)."""

import numpy as np

import dro
from dro.display import Table

FORCE_OF_INTEREST = 0.015
RADII = (0.001, 0.01, 0.1, 1, 2, 5)


def present_values():
    """The range of the value of 1 paid at the death of a 20-year-old, at each KL radius."""
    benefit = dro.Mean(lambda years: np.exp(-FORCE_OF_INTEREST * years))
    return dro.sweep(benefit, dro.KLBall(dro.datasets.irs_lifetime(20), 0), RADII)


def main():
    curve = present_values()
    rows = []
    for radius, found in zip(RADII, curve.intervals, strict=True):
        found.verify()
        lifetimes = [round(bound.distribution.mean(), 1) for bound in found]
        rows.append([radius, found.lower.value, found.upper.value, *lifetimes])
    print(f"By the IRS 2016 table, the expected present value is {curve.baseline:.6f}.")
    header = ["KL radius", "least", "largest", "years left if least", "years left if largest"]
    note = "The upper bound moves further, since its model piles up early deaths."
    print(Table("", header, rows, [note]).text())


if __name__ == "__main__":
    main()
