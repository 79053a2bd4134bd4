"""The medical claims of Bernard, Kazzi and Vanduffel (4): the 99.5% VaR of a large claim.

The claims themselves are not public. The steps that need only their moments are computed here,
and the capital starts from the paper's credibility-based bounds.
"""

import dro

# Each model's generalised Pareto VaR, and its credibility-based bounds.
MODELS = {
    "Cebrian et al.": (406_161, (168_833, 587_001)),
    "Zisheng and Chi": (406_928, (194_876, 576_548)),
}


def from_moments():
    steps = [
        dro.Assumption("mean", dro.Moments(mean=(57_940, 58_880), support=(0, None))),
        dro.Assumption("variance", dro.Moments(std=(0, 66_339))),
        dro.Assumption("unimodal", dro.Unimodal(), credibility=0.95),
    ]
    return dro.assess_model_risk(dro.VaR(0.995), steps, adopted=406_161)


def published():
    return [
        dro.assess_model_risk(None, [dro.Assumption(name, bounds)], adopted)
        for name, (adopted, bounds) in MODELS.items()
    ]


def main():
    print(from_moments())
    first, second = published()
    table = first.compare(second, power=3, names=list(MODELS)).drop(["am", "rm"])
    print("\nFrom the published credibility-based bounds, with capital at power 3:")
    print(table.to_string(float_format=lambda x: f"{x:,.0f}" if x > 1 else f"{x:.2%}"))


if __name__ == "__main__":
    main()
