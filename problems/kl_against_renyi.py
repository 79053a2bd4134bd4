"""A Renyi ball keeps rare events rarer than a KL ball does (Blanchet et al., section 9.2.1)."""

from scipy import stats

import dro
from dro.display import Table

BASELINE = stats.expon()


def ranges(probability, radius):
    """The range of a tail event's probability in the KL ball, and in the Renyi ball of order 2."""
    event = dro.Exceedance(BASELINE.isf(probability))
    balls = dro.KLBall(BASELINE, radius), dro.RenyiBall(BASELINE, radius, order=2)
    return [dro.robust_bound(event, ball) for ball in balls]


def main():
    cases = [(0.01, radius) for radius in (0.001, 0.01, 0.1, 0.5)] + [(1e-4, 0.1), (1e-8, 0.1)]
    rows = []
    for probability, radius in cases:
        kl, renyi = ranges(probability, radius)
        kl.verify()
        renyi.verify()
        rows.append([probability, radius, *(bound.value for bound in (*kl, *renyi))])
    header = ["baseline", "radius", "least, KL", "largest, KL", "least, Renyi", "largest, Renyi"]
    note = "As the event gets rarer, the KL bound falls like 1 / log(1/p), and Renyi like sqrt(p)."
    print(Table("The probability of an exponential's tail", header, rows, [note]).text())


if __name__ == "__main__":
    main()
