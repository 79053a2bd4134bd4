"""Dietz and Walker's capital rule, and a catastrophe contract priced under competing models."""

import numpy as np
from scipy import stats

import dro
from dro import pricing


def rule_and_formula():
    models = dro.ModelSet([stats.norm(90, 20), stats.norm(110, 20)])
    print("Normal losses with a mean of 90 or 110 and a std of 20; ruin 0.005")
    print("aversion  blending ruin probabilities  blending capitals")
    for aversion in (0.5, 0.75, 1.0):
        rule = dro.ambiguous_capital(models, 0.005, aversion)
        formula = pricing.alpha_maxmin(dro.VaR(0.995), models, aversion)
        print(f"{aversion:8}{rule:29.4f}{formula:19.4f}")
    print("\nA contract with std 10, correlated 0.3 with a book of std 100; aversion 0.75")
    cases = {
        "all known": (50, 10, 100),
        "mean uniform": ((48, 52), 10, 100),
        "mean triangular": (stats.triang(0.5, 48, 4), 10, 100),
        "std uniform": (50, (8, 12), (90, 110)),
        "both uniform": ((48, 52), (8, 12), (90, 110)),
    }
    for name, moments in cases.items():
        price = pricing.formula_premium(*moments, 0.3, cost_of_capital=0.1, aversion=0.75)
        print(f"  {name:16}{price}")


def vendors():
    """The published catastrophe model, and two views that scale the frequency of its events."""
    model = dro.datasets.cat_model()
    events = np.append(0.0, model.probs[1:])
    quiet = np.eye(len(model))[0]
    views = {"low": 0.7, "central": 1.0, "high": 1.3}
    return dro.ModelSet(
        {
            name: dro.Discrete(model.values, f * events + (1 - f * events.sum()) * quiet)
            for name, f in views.items()
        }
    )


def contract(loss):
    """A half share of 30 in excess of 20, on the events that also hit the book."""
    return np.clip(loss - 20, 0, 30) / 2


def main():
    rule_and_formula()
    models = vendors()
    print("\nA catastrophe layer added to a book, under three models; cost of capital 10%")
    for aversion in (0.0, 0.5, 0.75, 1.0):
        capital = dro.ambiguous_capital(models, aversion=aversion)
        price = pricing.premium(models, None, contract, cost_of_capital=0.1, aversion=aversion)
        print(f"  aversion {aversion:4}: the book needs {capital:.2f}; {price}")


if __name__ == "__main__":
    main()
