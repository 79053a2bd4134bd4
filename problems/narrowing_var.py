"""How each further fact narrows the 99.5% VaR of a medical claim.

The mean range and the cap on the std are those of Bernard, Kazzi and Vanduffel. The cap on the
third moment and the policy limit are illustrations, and take the problem beyond their formulas.
"""

import numpy as np

import dro

FACTS = {
    "mean 57,940 to 58,880": dro.Moments(mean=(57_940, 58_880)),
    "non-negative": dro.Moments(support=(0, None)),
    "std at most 66,339": dro.Moments(std=(None, 66_339)),
    "one peak": dro.Unimodal(),
    "E[X^3] at most 2e15": dro.Moment(np.polynomial.Polynomial([0, 0, 0, 1]), upper=2e15),
    "at most 600,000": dro.Moments(support=(None, 600_000)),
}


def main():
    known = dro.Moments()
    for name, fact in FACTS.items():
        known &= fact
        low, high = dro.robust_bound(dro.VaR(0.995), known)
        print(
            f"{name:24}{low.value:10,.0f} to {high.value:10,.0f}  {high.method}, {high.guarantee}"
        )


if __name__ == "__main__":
    main()
