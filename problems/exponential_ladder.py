"""The ladder of Bernard, Kazzi and Vanduffel (3.3 to 3.5): the 75% VaR of an exponential loss."""

from scipy import stats

import dro

ADOPTED = stats.expon(scale=10)
ASSUMPTIONS = [
    dro.Assumption("moments", dro.Moments(mean=(8, 12), std=(0, 14))),
    dro.Assumption("unimodal", dro.Unimodal(), credibility=0.9),
    dro.Assumption("non-negative", dro.Moments(support=(0, None))),
    dro.Assumption("gamma", dro.Family(stats.gamma), credibility=0.5),
    dro.Assumption("exponential", dro.Family(stats.expon), credibility=0.6),
    dro.Assumption("adopted", ADOPTED, credibility=0.9),
]
PRINTED = [(-0.08, 36.25), (1.27, 27.87), (1.27, 23.68), (8.11, 16.64), (11.09, 16.64), 13.86]


def assess():
    return dro.assess_model_risk(dro.VaR(0.75), ASSUMPTIONS, ADOPTED)


def printed():
    """The same ladder from the paper's own bounds."""
    pairs = zip(ASSUMPTIONS, PRINTED, strict=True)
    steps = [dro.Assumption(step.name, bounds, step.credibility) for step, bounds in pairs]
    return dro.assess_model_risk(None, steps, PRINTED[-1])


def main():
    ours = assess()
    print(ours)
    print("\nThe paper prints 8.11 for the gamma row.", ours.steps[3].interval.lower.reason)
    print("\n", ours.compare(printed(), power=2, names=("computed", "printed")).round(4), sep="")
    print("\nShare of the width that each assumption removes, averaged over their orders:")
    for name, share in ours.averaged_contributions().items():
        print(f"  {name:13}{share:6.1%}")


if __name__ == "__main__":
    main()
