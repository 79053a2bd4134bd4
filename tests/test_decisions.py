"""`worst_case`, `minimize` and `robust_bound` are three routes to one number."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special, stats

import dro
from problems import layers, newsvendor
from problems.portfolio import simulated_returns

RNG = np.random.default_rng(3)
R = 0.3 + RNG.normal(size=(12, 3)) * [1.0, 1.5, 0.8]
P = RNG.dirichlet(np.full(12, 8.0))
MODEL = dro.Discrete(R, P)
GAPPY = dro.Discrete.from_weights(R, P * (np.arange(12) != R.sum(axis=1).argmin()))
LINE = dro.Discrete(R[:, 0], P)
VIEW = dro.Moment(R[:, 0], lower=P @ R[:, 0] - 0.05)
GRID = dro.independent([0, 1, 3], dro.Discrete([0, 1, 2, 5], [0.4, 0.3, 0.2, 0.1]))


def semidefinite(q):
    second = (R.T * P) @ R
    return [R.T @ cp.diag(q) @ R << 1.1 * second]


SETS = {
    "kl": dro.KLBall(MODEL, 0.1),
    "kl, radius 0": dro.KLBall(MODEL, 0),
    "kl with a gap": dro.KLBall(GAPPY, 0.1),
    "weighted kl": dro.KLBall(MODEL, 0.1, weights=np.linspace(0.5, 2, 12)),
    "likelihood": dro.LikelihoodBall(MODEL, 0.1),
    "likelihood with a gap": dro.LikelihoodBall(GAPPY, 0.3),
    "hellinger": dro.HellingerBall(MODEL, 0.05),
    "renyi 0.3 with a gap": dro.RenyiBall(GAPPY, 0.1, 0.3),
    "renyi 3": dro.RenyiBall(MODEL, 0.4, 3),
    "chi-square": dro.ChiSquareBall(MODEL, 1.5),
    "total variation": dro.TotalVariationBall(GAPPY, 0.1),
    "wasserstein": dro.WassersteinBall(MODEL, 0.2, support="scenarios"),
    "wasserstein 2": dro.WassersteinBall(MODEL, 0.5, 2, 2, "scenarios"),
    "wasserstein on a line": dro.WassersteinBall(LINE, 0.02, support="scenarios"),
    "models": dro.ModelSet([MODEL, dro.Discrete(R), GAPPY]),
    "moments": dro.Moments(mean=1, std=(None, 2), support=MODEL),
    "unimodal": dro.Unimodal(mode=0) & dro.Moments(mean=0.1, support=LINE),
    "marginals": dro.Marginals.of(GRID),
    "copula": dro.CopulaBall(GRID, 0.1),
    "kl & view": dro.KLBall(MODEL, 0.1) & VIEW,
    "two balls": dro.KLBall(MODEL, 0.05) & dro.TotalVariationBall(MODEL, 0.1),
    "wasserstein & view": dro.WassersteinBall(MODEL, 0.2, support="scenarios") & VIEW,
    "custom, second order": dro.Custom(lambda q: [cp.norm2(q - P) <= 0.1], MODEL),
    "custom, exponential": dro.Custom(lambda q: [cp.sum(cp.entr(q)) >= 2.4], MODEL),
    "custom, power": dro.Custom(lambda q: [cp.sum(cp.power(q, 1.7, approx=False)) <= 0.2], MODEL),
    "custom, semidefinite": dro.Custom(semidefinite, MODEL),
}
OBJECTIVES = {
    "mean": lambda x: dro.Mean(-R @ x),
    "mean and cvar": lambda x: dro.Mean(cp.pos(0.5 - R @ x)) + 0.5 * dro.CVaR(0.7, -R @ x),
}
KL = SETS["kl"]


def simplex(size=3):
    x = cp.Variable(size, nonneg=True)
    return x, [cp.sum(x) == 1]


def by_cvxpy(expression, constraints, **options):
    """The dual's own optimum, and not the expression's value, which a route works out."""
    problem = cp.Problem(cp.Minimize(expression), constraints)
    problem.solve(**{"solver": "CLARABEL", **options})
    return problem.solution.opt_val


@pytest.mark.parametrize("kind", OBJECTIVES)
@pytest.mark.parametrize("name", SETS)
def test_the_dual_the_decomposition_and_the_bound_agree(name, kind):
    x, budget = simplex()
    objective, whole = OBJECTIVES[kind](x), SETS[name]
    dual = by_cvxpy(dro.worst_case(objective, whole), budget)
    assert dro.robust_bound(objective, whole, "max").value == pytest.approx(dual, abs=2e-6)
    slow = kind != "mean" and any(
        word in name for word in ("custom", "&", "two", "weighted", "copula")
    )
    for method in ("direct",) if slow else ("direct", "decomposition"):
        decision = dro.minimize(objective, whole, budget, method=method)
        assert decision.method == method and decision.bound.verify()
        assert decision.bracket == pytest.approx((dual, dual), abs=2e-6)
        assert objective.evaluate(decision.distribution) == pytest.approx(dual, abs=1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: dro.CVaR(0.5, -R @ x) + 2 * dro.CVaR(0.8, -R @ x),
        lambda x: dro.Variance(R @ x) + dro.Mean(-R @ x),
        lambda x: dro.Mean(-cp.log(3 + R @ x)),
        lambda x: dro.CVaR(0.6, cp.abs(R @ x - 0.3) + cp.square(R @ x) / 4),
        lambda x: dro.Mean(cp.max(cp.multiply(-R, x[None, :]), axis=1)),
        lambda x: dro.Mean(cp.exp(-x @ R.T) + cp.norm2(x)),
        lambda x: dro.CVaR(0.6, lambda r: -r @ x) + dro.Exceedance(0.0),
        lambda x: -R @ cp.reshape(x, (3, 1), order="F"),
    ],
)
def test_losses_of_many_forms(build):
    x, budget = simplex()
    dual = by_cvxpy(dro.worst_case(build(x), KL), budget)
    decision = dro.minimize(build(x), KL, budget, method="decomposition")
    assert decision.bracket == pytest.approx((dual, dual), abs=1e-6)


def test_a_distortion_that_is_a_cvar_gives_its_decision():
    x, budget = simplex()
    expected = dro.minimize(dro.CVaR(0.7, -R @ x), KL, budget).value
    distortion = dro.Distortion(lambda s: np.minimum(s / 0.3, 1), -R @ x)
    assert dro.minimize(distortion, KL, budget).value == pytest.approx(expected, abs=1e-6)


def test_two_worst_cases_of_one_loss_are_kept_apart():
    x, limits = cp.Variable(), cp.Variable(2)
    loss = np.array([0.0, 1.0]) * x
    balls = dro.KLBall([0, 1], 0.1), dro.ChiSquareBall([0, 1], 0.1)
    needs = [dro.worst_case(loss, ball) <= limits[k] for k, ball in enumerate(balls)]
    by_cvxpy(cp.sum(limits), [x == 1, *needs])
    assert limits.value == pytest.approx([0.719795, 0.5 + 0.5 * 0.1**0.5], abs=1e-6)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
def test_worst_cases_in_the_constraints_and_the_cost(method):
    x, budget = simplex()
    tail = dro.worst_case(dro.CVaR(0.8, -R @ x), SETS["total variation"])
    gain = dro.best_case(dro.Mean(R @ x), SETS["chi-square"])
    free = dro.minimize(dro.Mean(-R @ x), KL, budget)
    limit = (tail.value + by_cvxpy(tail, budget)) / 2
    needs, cost = [*budget, tail <= limit], 0.05 * cp.sum_squares(x) - 0.01 * gain + 0.01 * tail
    expected = by_cvxpy(dro.worst_case(dro.Mean(-R @ x), KL) + cost, needs)
    decision = dro.minimize(dro.Mean(-R @ x), KL, needs, cost=cost, method=method)
    assert decision.value == pytest.approx(expected, abs=1e-6)
    assert decision.bound.value > free.value + 1e-4
    assert tail.value == pytest.approx(limit, abs=1e-6)


@pytest.mark.parametrize(
    "ball",
    [
        dro.KLBall,
        dro.ChiSquareBall,
        dro.TotalVariationBall,
        lambda model, radius: dro.RenyiBall(model, radius, 3),
        lambda model, radius: dro.WassersteinBall(model, radius),
        lambda model, radius: dro.WassersteinBall(model, radius, 2, support=(-9, 9)),
        lambda model, radius: dro.WassersteinBall(model, radius, 2, support="scenarios"),
    ],
)
def test_a_parameter_radius_needs_no_second_compilation(ball):
    (x, budget), radius = simplex(), cp.Parameter(nonneg=True)
    objective = dro.CVaR(0.5, -R @ x)
    problem = cp.Problem(cp.Minimize(dro.worst_case(objective, ball(MODEL, radius))), budget)
    for radius.value in (0.02, 0.15):
        problem.solve(solver="CLARABEL", enforce_dpp=True)
        expected = dro.minimize(objective, ball(MODEL, radius.value), budget).value
        assert (problem.value, problem.solution.opt_val) == pytest.approx([expected] * 2, abs=1e-6)
    by_parameter = dro.minimize(objective, ball(MODEL, radius), budget)
    assert by_parameter.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "whole",
    [KL, SETS["total variation"], dro.WassersteinBall(MODEL, 0.1, norm=2)],
    ids=["kl", "total variation", "wasserstein"],
)
def test_integers_match_enumeration(whole):
    lots = cp.Variable(3, integer=True, nonneg=True)
    choices = [np.array([a, b, 5 - a - b]) for a in range(6) for b in range(6 - a)]
    best = min(dro.robust_bound(dro.CVaR(0.6, -R @ c), whole, "max").value for c in choices)
    objective, needs = dro.CVaR(0.6, -R @ lots), [cp.sum(lots) == 5]
    assert dro.minimize(objective, whole, needs).value == pytest.approx(best, abs=1e-6)
    assert (lots.value == lots.value.round()).all()
    if isinstance(whole, dro.TotalVariationBall):
        risk = dro.worst_case(objective, whole)
        assert by_cvxpy(risk, needs, solver="HIGHS") == pytest.approx(best, abs=1e-6)


def test_integers_without_bounds():
    lots, grid = cp.Variable(3, integer=True), range(-1, 6)
    choices = [np.array([a, b, 4 - a - b]) for a in grid for b in grid]
    best = min(dro.robust_bound(dro.CVaR(0.9, -R @ c), KL, "max").value for c in choices)
    decision = dro.minimize(dro.CVaR(0.9, -R @ lots), KL, [cp.sum(lots) == 4])
    assert decision.bracket == pytest.approx((best, best), abs=1e-6)


def test_a_large_loss_with_a_domain_is_not_compiled():
    returns, x = simulated_returns(3000, 2), cp.Variable(nonneg=True)
    gains = returns[:, 0] + 0.001
    expected = optimize.minimize_scalar(
        lambda size: -np.log1p(size * gains).mean(), bounds=(0, -1 / gains.min())
    ).fun
    loss, ball = -cp.log(1 + gains * x), dro.KLBall(returns, 0)
    decision = dro.minimize(loss, ball, [x <= 1000], method="decomposition")
    assert decision.value == pytest.approx(expected, rel=1e-6)


def test_an_atom_without_a_gradient_falls_back_on_the_dual():
    x, budget = simplex()
    loss = cp.norm(cp.multiply(R, x[None, :]), "inf", axis=1)
    expected = dro.minimize(cp.max(cp.abs(cp.multiply(R, x[None, :])), axis=1), KL, budget).value
    assert dro.minimize(loss, KL, budget).value == pytest.approx(expected, abs=1e-6)


def test_a_wrong_gradient_is_caught(monkeypatch):
    right = cp.exp._grad
    monkeypatch.setattr(cp.exp, "_grad", lambda self, values: [3 * right(self, values)[0]])
    x, budget = simplex()
    with pytest.raises(dro.SolverError, match="contradicts"):
        dro.minimize(cp.exp(-R @ x), KL, budget, method="decomposition")


def test_a_limit_on_the_number_of_holdings():
    (x, budget), held = simplex(), cp.Variable(3, boolean=True)
    objective = dro.CVaR(0.6, -R @ x)
    best = min(dro.minimize(objective, KL, [*budget, x[k] == 0]).value for k in range(3))
    decision = dro.minimize(objective, KL, [*budget, x <= held, cp.sum(held) <= 2])
    assert decision.bracket == pytest.approx((best, best), abs=1e-6)


PORTFOLIOS = {
    "kl": (dro.Mean, lambda returns, _: dro.KLBall(returns, 0.05), 0.00169680),
    "evar": (dro.Mean, lambda returns, _: dro.KLBall(returns, -np.log(0.05)), 0.02058619),
    "wasserstein": (
        lambda loss: dro.Mean(loss) + dro.CVaR(0.95, loss),
        lambda returns, unit: dro.WassersteinBall(returns, 0.002 * unit),
        0.01868585,
    ),
}


@pytest.mark.parametrize("name", PORTFOLIOS)
@pytest.mark.parametrize(("unit", "wealth"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)])
def test_the_reference_portfolios_in_any_units(name, unit, wealth):
    objective, ball, expected = PORTFOLIOS[name]
    returns, x = unit * simulated_returns(2000, 20), cp.Variable(20, nonneg=True)
    decision = dro.minimize(objective(-returns @ x), ball(returns, unit), [cp.sum(x) == wealth])
    low, high = np.array(decision.bracket) / (unit * wealth)
    assert high == pytest.approx(expected, abs=5e-9) and high - low <= 1e-7 * high
    assert x.value.sum() == pytest.approx(wealth, rel=1e-9)


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_the_reference_portfolios_in_the_users_own_problem(name):
    (objective, ball, expected), (x, budget) = PORTFOLIOS[name], simplex(20)
    returns = simulated_returns(2000, 20)
    risk = dro.worst_case(objective(-returns @ x), ball(returns, 1))
    assert cp.Problem(cp.Minimize(risk), budget).solve() == pytest.approx(expected, abs=1e-8)


def test_short_sales_match_a_smooth_search():
    returns, x = simulated_returns(500, 6), cp.Variable(6)

    def dual(free):
        weights, price = np.append(free[:5], 1 - free[:5].sum()), np.exp(free[5])
        return price * (special.logsumexp(-100 * returns @ weights / price, b=1 / 500) + 0.2)

    expected = optimize.minimize(dual, np.full(6, 0.1), tol=1e-10).fun / 100
    decision = dro.minimize(-returns @ x, dro.KLBall(returns, 0.2), [cp.sum(x) == 1])
    assert decision.bracket == pytest.approx((expected, expected), rel=2e-7)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
def test_a_newsvendor_orders_the_worst_models_quantile(unit, method):
    demand, stock = unit * np.arange(1.0, 11.0), cp.Variable(nonneg=True)
    loss = stock - 4 * cp.minimum(demand, stock)
    decision = dro.minimize(loss, dro.TotalVariationBall(demand, 0.2), method=method)
    # The worst model moves 0.2 to the least demand, where the 75% quantile is 6.
    assert stock.value / unit == pytest.approx(6, rel=1e-5)
    assert decision.value / unit == pytest.approx(6 - 4 * (0.3 + 0.1 * 14 + 0.3 * 6), rel=1e-7)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
def test_far_limits_a_shift_and_doing_nothing(method):
    (x, budget), whole = simplex(), SETS["total variation"]
    plain = dro.minimize(dro.CVaR(0.6, -R @ x), whole, budget).value
    far = dro.minimize(dro.CVaR(0.6, -R @ x), whole, [*budget, x <= 1e12], method=method)
    shifted = dro.minimize(dro.CVaR(0.6, 1e6 - R @ x), whole, budget, method=method)
    assert (far.value, shifted.value - 1e6) == pytest.approx((plain, plain), abs=1e-6)
    idle = dro.minimize(dro.CVaR(0.9, -R @ x), whole, [x <= 1], method=method)
    assert idle.bracket == pytest.approx((0, 0), abs=1e-8)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
def test_infeasible_and_unbounded_problems_say_so_and_leave_the_variables(method):
    x, budget = simplex()
    x.value = np.array([1.0, 2.0, 3.0])
    tail = dro.worst_case(dro.CVaR(0.9, -R @ x), KL)
    for needs in ([*budget, x[0] >= 2], [*budget, tail <= -1]):
        with pytest.raises(dro.InputError, match="infeasible"):
            dro.minimize(-R @ x, KL, needs, method=method)
    with pytest.raises(dro.InputError, match="unbounded"):
        dro.minimize(-(R + 2) @ x, KL, method=method)
    with pytest.raises(dro.EmptySetError, match="Moments"):
        dro.minimize(-R @ x, KL & dro.Moments(mean=4), budget, method=method)
    assert x.value.tolist() == [1, 2, 3]


def test_a_solver_that_lacks_the_cone_is_refused_and_not_misled():
    lots = cp.Variable(3, integer=True)
    for name in ("kl", "renyi 3", "custom, second order", "custom, semidefinite"):
        risk = dro.worst_case(-R @ lots, SETS[name])
        with pytest.raises(cp.SolverError):
            by_cvxpy(risk, [cp.sum(lots) == 5], solver="HIGHS")


def test_parameters_in_the_loss_are_read_at_each_solve():
    (x, budget), drift = simplex(), cp.Parameter(nonneg=True)
    objective = dro.CVaR(0.5, -R @ x + drift * (drift * x[0]))
    problem = cp.Problem(cp.Minimize(dro.worst_case(objective, KL)), budget)
    assert not problem.is_dpp()
    for drift.value in (0.2, 0.7):
        problem.solve(solver="CLARABEL", ignore_dpp=True)
        expected = dro.minimize(objective, KL, budget).value
        assert problem.solution.opt_val == pytest.approx(expected, abs=1e-6)


def test_the_value_of_the_expression_is_the_bound_at_the_present_decision():
    x = cp.Variable(3)
    worst, best = dro.worst_case(R @ x, KL), dro.best_case(R @ x, KL)
    assert worst.is_convex() and best.is_concave() and worst.value is None
    x.value = np.array([1.0, -2.0, 0.5])
    lower, upper = dro.robust_bound(R @ x.value, KL)
    assert (best.value, (worst + 1).value) == pytest.approx((lower.value, upper.value + 1))


MEAN, COV = np.array([0.05, 0.1, 0.02]), np.array([[4, 1, 0], [1, 9, -1], [0, -1, 1]]) / 100


@pytest.mark.parametrize("kind", [dro.VaR, dro.CVaR])
def test_known_mean_and_covariance_give_a_point_on_the_frontier(kind):
    """With weights that sum to one, min -m'x + k sqrt(x'Cx) has a closed form."""
    x, facts, inverse = cp.Variable(3), dro.MeanCovariance(MEAN, COV), np.linalg.inv(COV)
    a, b, c = inverse.sum(), (inverse @ MEAN).sum(), MEAN @ inverse @ MEAN
    expected = (np.sqrt(b**2 - a * (c - 19)) - b) / a
    objective, budget = kind(0.95, lambda r: -r @ x), [cp.sum(x) == 1]
    assert by_cvxpy(dro.worst_case(objective, facts), budget) == pytest.approx(expected, rel=1e-6)
    decision = dro.minimize(objective, facts, budget)
    assert decision.value == pytest.approx(expected, rel=1e-7) and decision.bound.verify()
    assert dro.robust_bound(objective, facts, "max").value == pytest.approx(expected, rel=1e-7)


def test_a_sum_under_known_mean_and_covariance():
    (x, budget), facts = simplex(), dro.MeanCovariance(MEAN, COV)
    objective = dro.Mean(lambda r: -r @ x) + 0.5 * dro.CVaR(0.9, lambda r: -r @ x)
    expected = by_cvxpy(-1.5 * MEAN @ x + 1.5 * cp.norm(np.linalg.cholesky(COV).T @ x), budget)
    assert dro.minimize(objective, facts, budget).value == pytest.approx(expected, rel=1e-6)


def test_two_moments_give_scarfs_order():
    loss, stock = newsvendor.order(dro.Moments(mean=100, std=20))
    assert stock == pytest.approx(100 + 20 / 3**0.5, rel=1e-3)
    assert loss == pytest.approx(20 * 3**0.5 - 300, rel=1e-6)


def test_the_best_mixes_of_programs_are_those_of_major_wang_and_woolstenhulme():
    table = layers.programs()
    assert table.loc["program 2", "baseline"] == pytest.approx(1, abs=1e-5)
    assert table.loc["expected deficit", "baseline"] == pytest.approx(0.077443, abs=1e-6)
    assert table.loc["program 3", "robust"] == pytest.approx(1, abs=1e-5)
    assert table.loc["worst deficit", "robust"] == pytest.approx(0.362586, abs=1e-6)


X = cp.Variable(3)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: dro.worst_case(cp.sqrt(R @ X), KL), dro.InputError, "not convex"),
        (lambda: dro.minimize(dro.Variance(cp.abs(R @ X)), KL), dro.InputError, "not affine"),
        (lambda: dro.best_case(cp.abs(R @ X), KL), dro.InputError, "not concave"),
        (lambda: dro.best_case(dro.CVaR(0.9, R @ X), KL), dro.UnsupportedError, "means only"),
        (lambda: dro.minimize(dro.VaR(0.9, R @ X), KL), dro.UnsupportedError, "Use CVaR"),
        (lambda: dro.worst_case(R[:5] @ X, KL), dro.InputError, "each of the 12"),
        (lambda: dro.worst_case(KL, R @ X), dro.InputError, "objective comes first"),
        (lambda: dro.worst_case(R @ X, KL & dro.Moments(mean=4)), dro.EmptySetError, "Moments"),
        (lambda: dro.worst_case(R @ X, dro.Moments(mean=1)), dro.InputError, "function of"),
        (lambda: dro.minimize(R @ X, KL, [True]), dro.InputError, r"constraints\[0\]"),
        (lambda: dro.minimize(R @ X, KL, [cp.norm(X) >= 1]), dro.InputError, "not convex"),
        (lambda: dro.minimize(R @ X, KL, cost=X), dro.InputError, "cost must"),
        (lambda: dro.minimize(R @ X, KL, method="fast"), dro.InputError, "method"),
        (lambda: dro.minimize(R @ X, KL, [cp.Parameter() >= X]), dro.InputError, "no value"),
        (lambda: dro.minimize(R @ X, KL.with_radius(cp.Parameter())), dro.InputError, "radius"),
        (
            lambda: dro.worst_case(R @ X, dro.Custom(lambda q: [q <= cp.Parameter(value=1)])),
            dro.UnsupportedError,
            "minimize needs no dual",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_in_words(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_decision_verifies_itself_and_a_changed_one_does_not():
    x, budget = simplex()
    found = dro.minimize(dro.CVaR(0.7, -R @ x), KL, budget, cost=cp.sum_squares(x))
    x.value = np.ones(3)
    assert found.verify()
    (low, high), bound = found.bracket, found.bound
    lower = replace(bound, value=bound.value - 1, bracket=(bound.value - 1,) * 2)
    for change in (
        {"value": high - 0.1},
        {"bracket": (low - 0.2, high - 0.1)},
        {"bracket": (high + 0.1, high)},
        {"bound": lower, "_cost": found._cost + 1},
    ):
        with pytest.raises(dro.SolverError, match="does not hold"):
            replace(found, **change).verify()


@pytest.mark.parametrize(
    ("count", "radius", "least"), [(10_000, -np.log(0.05), 0.02222032), (200_000, 0.05, 0.00137125)]
)
def test_the_large_reference_portfolios(count, radius, least):
    returns, (x, budget) = simulated_returns(count, 50), simplex(50)
    found = dro.minimize(dro.Mean(-returns @ x), dro.KLBall(returns, radius), budget)
    assert found.value == pytest.approx(least, abs=5e-9)  # the figures have eight decimals
    assert found.verify()


@pytest.mark.parametrize(("days", "radius"), [(200, 0.05), (500, 0.01), (1859, 0.05)])
def test_a_kl_cvar_of_real_returns_needs_no_solver_options(days, radius):
    returns, (x, budget) = dro.datasets.eu_stock_returns().to_numpy()[:days], simplex(4)
    risk, ball = dro.CVaR(0.95, -returns @ x), dro.KLBall(returns, radius)
    least = dro.minimize(risk, ball, budget).value
    assert by_cvxpy(dro.worst_case(risk, ball), budget) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("loss", "plain"),
    [
        (lambda gain: cp.exp(-5 * gain), lambda gain: np.exp(-gain)),
        (lambda gain: cp.power(cp.pos(1 - gain), 6), lambda gain: np.maximum(1 - gain, 0) ** 6),
    ],
)
def test_a_steep_loss_does_not_prove_a_false_lower_bound(loss, plain):
    returns, x = dro.datasets.eu_stock_returns().to_numpy()[:200], cp.Variable(4)

    def dual(z):
        price = np.exp(z[4])
        return price * (1e-4 + special.logsumexp(plain(returns @ z[:4]) / price, b=1 / 200))

    least = optimize.minimize(dual, [0, 0, 0, 0, 2.0], tol=1e-8).fun
    found = dro.minimize(dro.Mean(loss(returns @ x)), dro.KLBall(returns, 1e-4))
    assert found.bracket == pytest.approx((least, least), rel=1e-6)


def test_a_set_that_cannot_list_its_scenarios_is_refused_by_name():
    x, budget = simplex()
    with pytest.raises(dro.UnsupportedError, match=r"Marginals.*need scenarios"):
        dro.minimize(dro.Mean(lambda r: -r @ x), dro.Marginals([stats.norm()] * 3), budget)
