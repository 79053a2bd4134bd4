"""The cvxpy expression that `worst_case` returns. Importing this module imports cvxpy.

Two things here go beyond cvxpy's documented interface, and the tests pin both. `_value_impl` is the
only hook through which a sum asks a term for its value. And an indicator needs a `copy` that works.
The documented `partial_optimize` would solve the dual again for every value, and hide the risk
from `minimize`.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator

from dro.decisions.duals import Form
from dro.decisions.risk import Risk
from dro.decisions.slopes import NoSlope, present, variables_of


class WorstCase(cp.reshape):  # type: ignore[misc]
    """An identity around the dual, which remembers the risk that it stands for.

    cvxpy compiles the dual. But the dual's variables are only right where a solver has pressed
    on them, so the value comes from the routes.
    """

    risk: Risk
    _needs: list[Any]

    @classmethod
    def of(cls, risk: Risk, form: Form) -> "WorstCase":
        needs = form.constraints + _announcements(form.constraints)
        atom = cls(form.value + _indicator(needs) if needs else form.value, (), order="F")
        atom.risk, atom._needs = risk, needs
        return atom

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        """A copy on other arguments is no longer this risk, so it is the bare dual."""
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        return self if args is None else args[0]

    def is_atom_convex(self) -> bool:
        """An indicator does not look at its constraints, where parameters may break the rules."""
        return all(need.is_dcp() for need in self._needs)

    def is_atom_concave(self) -> bool:
        return False

    def name(self) -> str:
        return f"worst_case({self.risk.objective!r}, {self.risk.ambiguity!r})"

    @property
    def domain(self) -> list[Any]:
        return [need for loss in self.risk.expressions for need in loss.domain]

    def _value_impl(self) -> Any:
        if (tape := present(variables_of(self.risk.expressions))) is None:
            return None
        try:
            return np.float64(self.risk.bound(tape).value)
        except NoSlope:  # outside the domain of the loss
            return np.float64(np.inf)


def _indicator(constraints: list[Any]) -> Any:
    """cvxpy copies an indicator to fill in parameters, and its own `copy` fails at that."""
    result = indicator(constraints)
    result.copy = lambda args=None, id_objects=None: _indicator(args or constraints)
    return result


def _announcements(constraints: list[Any]) -> list[Any]:
    """A harmless constraint for each kind of cone.

    To match a problem to a solver, cvxpy looks inside an indicator for atoms but not for cones.
    """
    atoms: dict[type, Callable[[], Any]] = {
        cp.SOC: lambda: cp.norm2(cp.Variable(2)),
        cp.ExpCone: lambda: -cp.entr(cp.Variable()),
        cp.PowCone3D: lambda: cp.power(cp.Variable(), 1.5, approx=False),
        cp.PowConeND: lambda: -cp.geo_mean(1 - cp.Variable(3, nonneg=True), approx=False),
        cp.PSD: lambda: cp.sigma_max(cp.Variable((2, 2))),
    }
    kinds = {type(constraint) for constraint in constraints}
    return [build() <= 1 for kind, build in atoms.items() if kind in kinds]
