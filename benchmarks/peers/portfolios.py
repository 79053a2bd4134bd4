"""Other libraries' portfolios: portfolios.py NAME RETURNS.npy prints seconds and weights.

This runs in the peers' own interpreter, so it does not import dro.
"""

import json
import sys
import time

import numpy as np


def skfolio_evar(returns):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return lambda: MeanRisk(risk_measure=RiskMeasure.EVAR, evar_beta=0.95).fit(returns).weights_


def skfolio_wasserstein(returns):
    from skfolio.optimization import DistributionallyRobustCVaR

    return lambda: DistributionallyRobustCVaR(wasserstein_ball_radius=0.002).fit(returns).weights_


def riskfolio_evar(returns):
    import pandas as pd
    import riskfolio

    def solve():
        portfolio = riskfolio.Portfolio(returns=pd.DataFrame(returns), alpha=0.05)
        portfolio.assets_stats(method_mu="hist", method_cov="hist")
        return portfolio.optimization(rm="EVaR", obj="MinRisk", hist=True).to_numpy().ravel()

    return solve


def rsome_kl(returns):
    from rsome import eco_solver, ro

    def solve():
        model, (count, assets) = ro.Model(), returns.shape
        x, q = model.dvar(assets), model.rvar(count)
        ball = q >= 0, q.sum() == 1, q.kldiv(np.full(count, 1 / count), 0.05)
        model.minmax(-(q @ (returns @ x)), ball)
        model.st(x >= 0, x.sum() == 1)
        model.solve(eco_solver, display=False)
        return x.get()

    return solve


def rsome_wasserstein(returns):
    import rsome
    from rsome import E, dro

    def solve():
        count, assets = returns.shape
        model = dro.Model(count)
        r, moved, ball = model.rvar(assets), model.rvar(), model.ambiguity()
        for k in range(count):
            ball[k].suppset(rsome.norm(r - returns[k], 1) <= moved)
        ball.exptset(E(moved) <= 0.002)
        ball.probset(model.p == 1 / count)
        x, t = model.dvar(assets), model.dvar()
        model.minsup(E(rsome.maxof(-r @ x + t, -21 * (r @ x) - 19 * t)), ball)
        model.st(x >= 0, x.sum() == 1)
        model.solve(display=False)
        return x.get()

    return solve


if __name__ == "__main__":
    run = globals()[sys.argv[1]](np.load(sys.argv[2]))
    start = time.perf_counter()
    weights = run()
    print("\n" + json.dumps([time.perf_counter() - start, np.asarray(weights).tolist()]))
