"""A baseline that can only be simulated (Blanchet et al., section 7.1).

The paper's estimate of 0.232 does not follow from its inputs: the means alone add up to 12.35,
well above its threshold of 10. So the study also shows thresholds in the upper tail.
"""

import numpy as np
from scipy import stats

import dro
from dro.display import Table

MEANS = [2.20, 2.73, 2.73, 2.42, 2.27]
DEVIATIONS = [0.92, 0.39, 0.11, 0.56, 0.33]
PRINTED_DISPERSION = [
    [8.19, -0.92, -3.54, 3.35, -3.96],
    [-0.92, 6.09, 1.07, 1.37, -0.08],
    [-3.54, 1.07, 7.10, 1.35, -1.70],
    [3.35, 1.37, 1.35, 3.14, -3.73],
    [-3.96, -0.08, -1.70, -3.73, 8.73],
]
DISPERSION = PRINTED_DISPERSION + 0.001 * np.eye(5)  # rounding left it slightly indefinite


def ball(n):
    marginals = [stats.norm(*pair) for pair in zip(MEANS, DEVIATIONS, strict=True)]
    return dro.KLBall(dro.t_copula(marginals, DISPERSION, df=10, n=n, seed=0), radius=0.1)


def main():
    rows = []
    for n in (1_000, 100_000):
        around = ball(n)
        for threshold in (10, 13.3, 15.5):
            found = dro.robust_bound(dro.Exceedance(threshold), around)
            found.verify()
            error, remark = found.upper.standard_error, "few" if found.upper.warning else ""
            rows.append([n, threshold, found.baseline, found.upper.value, error, remark])
    title = "P(total loss > threshold) under a t copula, at KL radius 0.1"
    header = ["draws", "threshold", "baseline", "largest", "its standard error", "tail draws"]
    note = "The paper prints 0.232 for the baseline at threshold 10, which its inputs do not give."
    print(Table(title, header, rows, [note]).text())


if __name__ == "__main__":
    main()
