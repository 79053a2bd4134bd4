"""A newsvendor who orders before seeing demand, under several kinds of doubt about it."""

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats

import dro

COST, PRICE = 1.0, 4.0
TRUTH = stats.gamma(25, scale=4)  # mean 100, standard deviation 20


def scarf(mean, std):
    """The best order and its worst loss when only two moments are known (Scarf, 1958)."""
    odds = np.sqrt((PRICE - COST) / COST)
    return mean + std / 2 * (odds - 1 / odds), COST * std * odds - (PRICE - COST) * mean


def order(doubt):
    """The order with the least worst expected loss, and that loss."""
    stock = cp.Variable(nonneg=True)
    loss = dro.Mean(lambda demand: COST * stock - PRICE * cp.minimum(demand, stock))
    return dro.minimize(loss, doubt).value, float(stock.value)


def main():
    sample = TRUTH.rvs(30, random_state=np.random.default_rng(0))
    mean, std = sample.mean(), sample.std()
    doubts = {
        "none": dro.KLBall(sample, 0),
        "KL 0.1": dro.KLBall(sample, 0.1),
        "Wasserstein 4, order 1": dro.WassersteinBall(sample, 4, support=(0, None)),
        "Wasserstein 4, order 2": dro.WassersteinBall(sample, 4, order=2, support=(0, None)),
        "mean and std only": dro.Moments(mean=mean, std=std),
    }
    rows = {name: order(doubt) for name, doubt in doubts.items()}
    rows["Scarf's formula"] = scarf(mean, std)[::-1]
    table = pd.DataFrame(
        [
            (stock, -loss, PRICE * TRUTH.expect(lambda d, s=stock: min(d, s)) - COST * stock)
            for loss, stock in rows.values()
        ],
        index=list(rows),
        columns=["order", "assured profit", "true profit"],
    )
    print(f"From 30 days of demand\n{table.round(2)}")


if __name__ == "__main__":
    main()
