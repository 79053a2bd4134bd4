"""The best mix of reinsurance layers on the catastrophe model of Major, Wang and Woolstenhulme.

The insurer buys a share of each layer, to minimise the expected net loss above its capital of 25.
The paper compares five fixed programs. Here every mix of them is allowed, and then every mix of
thin layers within the same budget, at prices fitted to those programs' premiums.
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import dro

CAPITAL = 25
MODEL = dro.datasets.cat_model()
PLAUSIBLE = dro.LikelihoodBall.from_ratio(MODEL, n=250, ratio=3)
PREMIUMS = np.array([0.315, 0.357, 0.365, 0.310])
EDGES = np.arange(25, 70, 5)


def layer(attach, exhaust):
    return np.clip(MODEL.values - attach, 0, exhaust - attach)


PROGRAMS = np.column_stack(
    [
        layer(25, 35),
        0.6 * layer(25, 50),
        layer(30, 60) * 2 / 3,
        layer(25, 35) / 2 + layer(35, 65) / 3,
    ]
)
LAYERS = np.column_stack([layer(attach, attach + 5) for attach in EDGES[:-1]])


def layer_prices():
    """A multiple of the expected recovery plus a charge on the limit, by least squares."""

    def drivers(recoveries):
        return np.column_stack([MODEL.probs @ recoveries, recoveries.max(axis=0)])

    return drivers(LAYERS) @ np.linalg.lstsq(drivers(PROGRAMS), PREMIUMS)[0]


def best_mix(recoveries, premiums, limits):
    """The best shares with and without doubt, and the deficit of each with and without it."""
    shares = cp.Variable(len(premiums), bounds=[0, 1])
    deficit = dro.Mean(cp.pos(MODEL.values + premiums @ shares - recoveries @ shares - CAPITAL))
    rows = {}
    for name, doubt in (("baseline", PLAUSIBLE.with_radius(0)), ("robust", PLAUSIBLE)):
        dro.minimize(deficit, doubt, limits(shares))
        worst = dro.robust_bound(deficit, PLAUSIBLE, "max").value
        rows[name] = [*shares.value, premiums @ shares.value, deficit.evaluate(MODEL), worst]
    return rows


def programs():
    rows = best_mix(PROGRAMS, PREMIUMS, lambda shares: [cp.sum(shares) <= 1])
    return _table(rows, [f"program {k}" for k in range(1, 5)])


def layers():
    prices = layer_prices()
    rows = best_mix(LAYERS, prices, lambda shares: [prices @ shares <= PREMIUMS.max()])
    return _table(rows, [f"{attach}-{attach + 5}" for attach in EDGES[:-1]])


def _table(rows, names):
    return pd.DataFrame(rows, index=[*names, "premium", "expected deficit", "worst deficit"])


def main():
    print(f"Shares of the paper's programs\n{programs().round(4)}\n")
    print(f"Shares of thin layers\n{layers().round(4)}")


if __name__ == "__main__":
    main()
