"""Stop-loss premiums when only moments of the claims are known.

The moments are those of a gamma law with mean 100,000 and std 50,000, so its premium must lie
in every interval. With a mean and a std alone, the upper end is Scarf's bound.
"""

import numpy as np
import scipy.stats

import dro

CLAIMS = scipy.stats.gamma(4, scale=25_000)
RETENTIONS = (100_000, 150_000, 250_000)


def ladder():
    """Each further fact, with the set of models that it leaves."""
    x = np.polynomial.Polynomial([0, 1])
    facts = dro.Moments(CLAIMS.mean(), CLAIMS.std(), support=(0, None))
    yield "mean, std", facts
    for name, k in (("third moment", 3), ("fourth moment", 4)):
        facts &= dro.Moment(x**k, CLAIMS.moment(k), CLAIMS.moment(k))
        yield f"+ {name}", facts
    yield "+ mode at 75,000", facts & dro.Unimodal(75_000)


def main():
    print(f"{'retention':18}" + "".join(f"{retention:>20,}" for retention in RETENTIONS))
    for name, facts in ladder():
        results = [dro.robust_bound(dro.stop_loss(retention), facts) for retention in RETENTIONS]
        cells = [f"{max(low.value, 0):,.0f} to {high.value:,.0f}" for low, high in results]
        print(f"{name:18}" + "".join(f"{cell:>20}" for cell in cells))
    premiums = [dro.Mean(dro.stop_loss(retention)).evaluate(CLAIMS) for retention in RETENTIONS]
    print(f"{'the gamma law':18}" + "".join(f"{premium:>20,.0f}" for premium in premiums))


if __name__ == "__main__":
    main()
