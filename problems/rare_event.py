"""The chance that five Gaussian losses exceed a reserve (Blanchet et al., sections 5 and 5.1)."""

import numpy as np
from scipy import stats

import dro
from dro.display import Table

MEANS = np.array([1.92, 1.42, 1.13, 1.80, 1.54])
COVARIANCE = np.array(
    [
        [1.11, -0.21, -0.42, -0.72, 1.30],
        [-0.21, 4.82, 0.89, -0.31, -1.50],
        [-0.42, 0.89, 1.05, 0.61, -0.52],
        [-0.72, -0.31, 0.61, 2.58, -0.45],
        [1.30, -1.50, -0.52, -0.45, 1.91],
    ]
)
RADIUS = 0.1


def exceedance(reserve):
    total = stats.norm(MEANS.sum(), np.sqrt(COVARIANCE.sum()))
    return dro.robust_bound(dro.Exceedance(reserve), dro.KLBall(total, RADIUS))


def capital():
    """The 99.5% VaR of a unit exponential loss."""
    return dro.robust_bound(dro.VaR(0.995), dro.KLBall(stats.expon(), RADIUS))


def main():
    rows = []
    for reserve in (10, 15, 20, 30, 60):
        found = exceedance(reserve)
        found.verify()
        rows.append([reserve, found.baseline, found.upper.value, RADIUS / -np.log(found.baseline)])
    title = f"P(total loss > reserve) at KL radius {RADIUS}"
    header = ["reserve", "baseline", "largest", "radius / log(1/baseline)"]
    note = (
        "The last column is the paper's approximation for rare events. Its example is reserve 10."
    )
    print(Table(title, header, rows, [note]).text())
    found = capital()
    print(
        f"\nA unit exponential loss needs capital of {found.baseline:.4f} at 99.5%, and up to "
        f"{found.upper.value:.4f}\nin the same ball. The paper's approximation gives about 20."
    )


if __name__ == "__main__":
    main()
