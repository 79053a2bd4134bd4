"""Mild, moderate and severe years: the running example of Major, Wang and Woolstenhulme."""

import dro
from dro.display import Table

MODEL = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
RIVAL = [0.81, 0.15, 0.04]
N = 100
STATES = ["mild", "moderate", "severe"]


def plausible_sets():
    """The models at least as plausible as the rival, by each of three criteria."""
    alpha = dro.SignificanceSet(MODEL, N, 0.5).significance(RIVAL)
    return {
        "likelihood": dro.calibration.through(dro.LikelihoodBall(MODEL, 0), RIVAL),
        "information gain": dro.calibration.through(dro.KLBall(MODEL, 0), RIVAL),
        "significance": dro.SignificanceSet(MODEL, N, alpha),
    }


def main():
    sets = plausible_sets()
    exact = sets["significance"].significance(RIVAL, exact=True)
    print(f"The baseline's mean loss is {MODEL.mean():g}. Against it, the rival {RIVAL} has")
    print(f"  log likelihood ratio {N * sets['likelihood'].radius:.4f} (paper: 1.853)")
    print(f"  information gain {sets['information gain'].radius:.5f} (paper: 0.0214)")
    alpha = sets["significance"].level
    print(f"  significance {alpha:.4f}, or exactly {exact:.4f} (paper: 0.1667, 0.1691)")

    rows = []
    for name, plausible in sets.items():
        lower, upper = found = dro.robust_bound(dro.Mean(), plausible)
        found.verify()
        rows.append([name, lower.value, upper.value, *upper.distribution.probs.round(4)])
    title = "\nThe range of the mean over models as plausible as the rival, and the worst of them"
    print(Table(title, ["criterion", "least", "largest", *STATES], rows).text())

    rows = []
    for method in ("likelihood", "significance", "symmetric"):
        found = dro.most_dangerous(dro.Mean(), MODEL, N, method)
        found.verify()
        rows.append([method, found.value, found.weight, *found.alternative.probs.round(4)])
    title = "\nThe most dangerous model, which needs no rival"
    note = "The paper has 0.3718, 0.3629 and 0.3628. Its last figure uses the second row's weight."
    print(Table(title, ["weighted by", "posterior mean", "weight", *STATES], rows, [note]).text())


if __name__ == "__main__":
    main()
