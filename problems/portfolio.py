"""Robust portfolios of four European stock indices, judged on days that they did not see.

Each half year, every rule chooses long-only weights from the previous year of daily returns, and
holds them. The Wasserstein radius is chosen by validation within that year.
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import dro

LEVEL, SEEN, HELD = 0.95, 250, 125
RADII = (0.0, 1e-4, 1e-3)


def simulated_returns(days, assets):
    """Heavy-tailed daily returns with one common factor."""
    g = np.random.default_rng(1)
    means = 0.0005 + 0.0003 * g.normal(size=assets)
    market, betas = g.standard_t(5, (days, 1)), g.uniform(0.3, 1, assets)
    return means + 0.01 * (market * betas + g.standard_t(5, (days, assets)))


def choose(returns):
    """By rule, the weights and the CVaR that the rule promises for them."""
    x = cp.Variable(returns.shape[1], nonneg=True)
    risk, budget = dro.CVaR(LEVEL, -returns @ x), [cp.sum(x) == 1]
    moving = dro.WassersteinBall(returns, 0.0)
    radius = dro.holdout_radius(risk, moving, RADII, budget, folds=3).radius
    sets = {
        "sample": moving,
        "KL 0.02": dro.KLBall(returns, 0.02),
        "Wasserstein": moving.with_radius(radius),
    }
    chosen = {}
    for rule, doubt in sets.items():
        promised = dro.minimize(risk, doubt, budget).value
        chosen[rule] = x.value, promised
    x.value = np.full(x.size, 1 / x.size)
    return {**chosen, "equal weights": (x.value, risk.evaluate(returns))}


def backtest(returns):
    """Daily losses out of sample, and each period's promise, with one column a rule."""
    losses, promises = [], []
    for start in range(SEEN, len(returns) - HELD + 1, HELD):
        chosen, ahead = choose(returns[start - SEEN : start]), returns[start : start + HELD]
        losses.append(pd.DataFrame({rule: -ahead @ x for rule, (x, _) in chosen.items()}))
        promises.append({rule: promised for rule, (_, promised) in chosen.items()})
    return pd.concat(losses, keys=range(len(losses))), pd.DataFrame(promises)


def summary(losses, promises):
    """In percent. The error is that of the gap to the sample rule, from resampled periods."""
    cvar, periods = dro.CVaR(LEVEL).evaluate, losses.to_numpy().reshape(len(promises), HELD, -1)
    draws = np.random.default_rng(0).integers(len(periods), size=(200, len(periods)))
    again = np.array([[cvar(rule) for rule in np.vstack(periods[draw]).T] for draw in draws])
    realised = losses.apply(cvar)
    table = {
        "promised": promises.mean(),
        "realised": realised,
        "less sample": realised - realised["sample"],
        "its error": pd.Series((again - again[:, :1]).std(axis=0), losses.columns),
        "promises kept": (losses.groupby(level=0).agg(cvar) <= promises).mean(),
    }
    return 100 * pd.DataFrame(table)


def main():
    losses, promises = backtest(dro.datasets.eu_stock_returns().to_numpy())
    print(f"Daily CVaR at {LEVEL:.0%} over {len(promises)} half years out of sample, in percent")
    print(summary(losses, promises).round(3).to_string())


if __name__ == "__main__":
    main()
