"""The prices of an option that other quoted strikes leave free of arbitrage.

The quotes are Black's prices at a volatility of 20%, with a forward of 100 and no interest. The
multipliers are the static hedge: how many of each quoted instrument to hold.
"""

import numpy as np
import scipy.stats

import dro

FORWARD, VOLATILITY, STRIKES = 100.0, 0.2, (80, 90, 100, 110, 120)
OPTIONS = {
    "call at 105": dro.stop_loss(105),
    "call at 130": dro.stop_loss(130),
    "digital at 105": dro.Piecewise([105], [0, 1]),
    "put at 85": dro.Piecewise([85], [np.polynomial.Polynomial([85, -1]), 0]),
}


def black(strike):
    d = np.log(FORWARD / strike) / VOLATILITY + VOLATILITY / 2
    return FORWARD * scipy.stats.norm.cdf(d) - strike * scipy.stats.norm.cdf(d - VOLATILITY)


def market():
    facts = dro.Moments(mean=FORWARD, support=(0, None))
    for strike in STRIKES:
        price = black(strike)
        facts &= dro.Moment(dro.stop_loss(strike), price, price, name=f"call at {strike}")
    return facts


def main():
    quotes = market()
    model = scipy.stats.lognorm(VOLATILITY, scale=FORWARD * np.exp(-(VOLATILITY**2) / 2))
    print(f"{'':16}{'Black':>8}{'quotes alone':>20}{'and one peak':>20}")
    for name, payoff in OPTIONS.items():
        results = [dro.robust_bound(payoff, facts) for facts in (quotes, quotes & dro.Unimodal())]
        cells = [f"{max(low.value, 0):.4f} to {high.value:.4f}" for low, high in results]
        price = dro.Mean(payoff).evaluate(model)
        print(f"{name:16}{price:8.4f}" + "".join(f"{cell:>20}" for cell in cells))
    hedge = dro.robust_bound(OPTIONS["call at 105"], quotes, "max").multipliers
    held = [f"{amount:.2f} x {name}" for name, amount in hedge.items() if abs(amount) > 1e-6]
    print("The cheapest cover of the call at 105:", " + ".join(held))


if __name__ == "__main__":
    main()
