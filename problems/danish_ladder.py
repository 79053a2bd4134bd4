"""From raw claims to model risk capital: the 99.5% VaR of a Danish fire claim.

Only claims of a million kroner or more were recorded. Their tail is too heavy to trust any cap on
the variance. The credibilities are illustrations, not estimates.
"""

import numpy as np
from scipy import stats

import dro

CLAIMS = dro.datasets.danish_fire()
FLOOR = 0.99  # eleven claims are exactly one million, where a lognormal density would vanish
RISK = dro.VaR(0.995)


def mean_range():
    """A 99% bootstrap interval."""
    means = np.random.default_rng(0).choice(CLAIMS, (2000, len(CLAIMS))).mean(axis=1)
    return tuple(np.quantile(means, [0.005, 0.995]))


def assess(family):
    fit = dro.parameters.fit(family, CLAIMS, loc=FLOOR)
    steps = [
        dro.Assumption("mean", dro.Moments(mean=mean_range(), support=(FLOOR, None))),
        dro.Assumption("unimodal", dro.Unimodal(), credibility=0.95),
        dro.Assumption(family.name, fit.family(None), credibility=0.7),
        dro.Assumption("95% region", fit.family(0.95), credibility=0.95),
        dro.Assumption("estimate", fit.distribution, credibility=0.5),
    ]
    return dro.assess_model_risk(RISK, steps, fit.distribution)


def main():
    pareto = assess(stats.genpareto)
    print(pareto)
    rival = assess(stats.lognorm)
    print("\nTwo models, with capital at power 2:")
    print(pareto.compare(rival, power=2, names=("Pareto", "lognormal")).round(3))

    print(f"\nThe observed VaR is {RISK.evaluate(CLAIMS):.1f}. With a Pareto tail only:")
    for threshold in (10, 20):
        tail = dro.parameters.fit_tail(CLAIMS, threshold)
        lower, upper = dro.robust_bound(RISK, tail.family(0.95, joint=False))
        print(
            f"  above {threshold:2}: {RISK.evaluate(tail.distribution):.1f}, with a 95% interval "
            f"from {lower.value:.1f} to {upper.value:.1f}"
        )


if __name__ == "__main__":
    main()
