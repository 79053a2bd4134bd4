"""Capital at 99.9% for eight heavy-tailed lines of operational risk, as knowledge is added.

The lines are illustrative generalised Pareto laws, in millions. Two have no mean.
"""

from scipy import stats

import dro

LEVEL = 0.999
SHAPES_AND_SCALES = {
    "corporate finance": (1.10, 0.8),
    "trading and sales": (1.00, 1.5),
    "retail banking": (0.70, 9.0),
    "commercial banking": (0.85, 4.0),
    "payment and settlement": (0.90, 1.0),
    "agency services": (0.75, 3.0),
    "asset management": (0.60, 6.0),
    "retail brokerage": (0.80, 2.0),
}


def main():
    lines = {name: stats.genpareto(c, scale=s) for name, (c, s) in SHAPES_AND_SCALES.items()}
    var, cvar, anything = dro.VaR(LEVEL), dro.CVaR(LEVEL), dro.Marginals(lines)
    print(f"Sum of the lines' own VaRs: {sum(map(var.evaluate, lines.values())):,.0f}")
    print(f"Simulated t copula:         {var.evaluate(dro.t_copula(lines, 0.3, 4, 200_000)):,.0f}")

    best, worst = dro.robust_bound(var, anything)
    print(f"Any dependence: best VaR in [{best.bracket[0]:,.1f}, {best.bracket[1]:,.1f}]")
    print(f"               worst VaR in [{worst.bracket[0]:,.1f}, {worst.bracket[1]:,.1f}]")
    print(f"               worst CVaR {dro.robust_bound(cvar, anything, 'max').value}")

    # The theorems on independent groups need means, so the two wildest lines are set aside.
    names = list(lines)[2:]
    tame = dro.Marginals({name: lines[name] for name in names})
    print(f"{'The six lines that have a mean':<32}{'worst VaR':>10}{'worst CVaR':>12}")
    for label, known in {
        "any dependence": tame,
        "two independent divisions": tame & dro.IndependentGroups([names[:3], names[3:]]),
        "negative cumulative dependence": tame & dro.NegativeCumulative(),
    }.items():
        bounds = [dro.robust_bound(risk, known, "max", tol=0.01) for risk in (var, cvar)]
        print(f"  {label:<30}{bounds[0].value:>10,.0f}{bounds[1].value:>12,.0f}")
    print("With tails this heavy, the theorems tighten the CVaR but not the VaR.")


if __name__ == "__main__":
    main()
