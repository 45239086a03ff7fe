"""Robinson's (1992) normal map of an inclusion, and its linearisation.

With ``x = J_γA(z)`` and ``dual = (z − x) / γ``, the map is ``N(z) = F(x) + dual``. Its value lies
in ``(F + A)(x)``, so ``‖N(z)‖ / μ`` bounds the distance from ``x`` to the zero of a μ-strongly
monotone inclusion, and ``F`` is evaluated only in the domain of ``A``.
"""

from functools import cached_property

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, Matrix, magnitude, norm, point
from hvi_framework.linalg.jacobians import Eigenbasis, structured
from hvi_framework.linalg.krylov import conjugate_gradients, equilibration, gmres, preconditioned
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.linalg.systems import Factorization, factorize
from hvi_framework.operators.base import Operator
from hvi_framework.operators.implicit import directional_derivative
from hvi_framework.resolvents.base import Resolvent

#: GMRES solves a smaller system in one cycle, so equilibration would not repay its products.
_EQUILIBRATED = 500


@attrs.frozen(eq=False)
class Evaluation:
    """The normal map at ``z``."""

    z: Array
    x: Array
    dual: Array
    residual: Array
    size: float


def natural_step(lipschitz: float, x: Array, value: Array) -> float:
    """A step that puts ``x`` and ``value`` on one scale, whatever their units."""
    return 1 / (max(lipschitz, norm(value) / magnitude(x)) or 1.0)


@attrs.frozen(eq=False)
class NormalMap:
    """The normal map of ``operator + resolvent`` with step ``γ``."""

    operator: Operator
    resolvent: Resolvent
    step: float

    def __call__(self, z: Array) -> Evaluation:
        x = self.resolvent.resolve(z, self.step)
        dual = (z - x) / self.step
        residual = self.operator(x) + dual
        return Evaluation(z, x, dual, residual, norm(residual))

    @property
    def is_symmetric(self) -> bool:
        """Whether the operator's Jacobian is; differences of a nonlinear gradient are not quite."""
        return self.operator.is_affine and self.operator.is_gradient

    def rounding(self, at: Evaluation) -> float:
        """A generous bound on the rounding error of a residual."""
        # Unless coordinates are resolved one by one, x has the rounding errors of z.
        reach = norm(at.x if self.resolvent.is_separable else at.z)
        size = norm(at.z) / self.step + (self.operator.lipschitz or 0.0) * max(reach, norm(at.x))
        return 100 * EPS * size + 20 * self.operator._noise

    def dual_rounding(self, at: Evaluation, rng: np.random.Generator) -> Array:
        """A sample of the rounding error of the dual variable."""
        # Unless coordinates are resolved one by one, a small one inherits the others' errors.
        least = 0.0 if self.resolvent.is_separable else norm(at.z) / at.z.size**0.5
        size: Array = EPS / 2 * np.maximum(abs(at.z), least) * (at.z != at.x) / self.step
        return size * rng.standard_normal(size.shape)

    def linearize(self, at: Evaluation, previous: "Linearization | None" = None) -> "Linearization":
        """The derivative at a point; ``previous`` is returned if it is the same matrix."""
        derivative = self.resolvent.jacobian(at.z, self.step)
        parts = structured(derivative)
        if previous is not None and self.operator.is_affine and parts is not None:
            before, matrix = structured(previous.resolvent_jacobian), previous.jacobian
            if before is not None and parts.matches(before):
                return previous
        else:
            matrix = self.operator.jacobian(at.x)
        jacobian = None if matrix is None else MatrixSum.of(matrix)
        factors = None
        if jacobian is not None and jacobian.is_explicit and parts is not None:
            factors = factorize(jacobian, parts, self.step, symmetric=self.is_symmetric)
        return Linearization(self, at, jacobian, parts or derivative, factors)


@attrs.frozen(eq=False, slots=False)
class Linearization:
    """The derivative of a normal map: factorised if its matrices are known, else by products."""

    normal_map: NormalMap
    at: Evaluation
    jacobian: MatrixSum | None
    resolvent_jacobian: Matrix | None
    factors: Factorization | None

    @property
    def kind(self) -> str:
        """How the systems are solved."""
        if self.factors is not None:
            return self.factors.kind
        return "conjugate gradients" if self._reduced and self._is_symmetric else "GMRES"

    @property
    def _is_symmetric(self) -> bool:
        return self.jacobian is not None and self.normal_map.is_symmetric

    @cached_property
    def _reduced(self) -> tuple[Eigenbasis, Array, Array] | None:
        """The basis ``Q``, and the diagonals of the system ``R QᵀJQ R + C`` in ``dx = Q R u``.

        This form is symmetric if ``J`` is, and a small slope does it no harm. Its diagonal would
        be 1 if ``J`` were its norm times the identity.
        """
        basis = getattr(self.resolvent_jacobian, "eigenbasis", None)
        if basis is None:
            return None
        stiffness = (1 - basis.slopes) / self.normal_map.step
        diagonal = basis.slopes * (self.normal_map.operator.lipschitz or 1.0) + stiffness
        return basis, np.sqrt(basis.slopes / diagonal), stiffness / diagonal

    def _reduced_product(self, u: Array) -> Array:
        assert self._reduced is not None
        basis, roots, corner = self._reduced
        return roots * basis.restrict(self._apply(basis.extend(roots * u))) + corner * u

    @cached_property
    def _scales(self) -> Array | None:
        assert self._reduced is not None
        basis, live = self._reduced[0], self._reduced[1] > 0
        # Only the unknowns' own coordinates have units that may differ.
        is_worth = basis.extend is np.asarray and np.count_nonzero(live) > _EQUILIBRATED
        return equilibration(self._reduced_product, live) if is_worth else None

    def _in_eigenbasis(self, push: Array, rtol: float) -> tuple[Array, Array]:
        assert self._reduced is not None
        basis, roots, corner = self._reduced
        right, u = roots * basis.restrict(push), np.zeros(roots.size)
        # A misfit of the reduced system goes to the residual where the resolvent follows z, and to
        # the dual where it does not. In the other place a long step would magnify it.
        gains = roots * (self.normal_map.operator.lipschitz or 1.0)
        if right.any():
            solver = conjugate_gradients if self._is_symmetric else gmres
            rtol *= norm(push) / (gains.max() * norm(right))
            u = preconditioned(solver, self._reduced_product, self._scales, right, rtol)
        dx = basis.extend(roots * u)
        left = push - self._apply(dx)
        return dx, left - basis.extend(gains * (roots * basis.restrict(left) - corner * u))

    def respond(self, push: Array, rtol: float = 0.0) -> tuple[Array, Array]:
        """The first-order changes of ``x`` and ``dual`` that change the residual by ``push``."""
        flat = push.ravel()
        if self.factors is not None:
            dx = self.factors.solve(flat, rtol)
            change = flat - self._apply(dx)
        elif self._reduced:
            dx, change = self._in_eigenbasis(flat, rtol)
        else:
            change = gmres(self._product, flat, rtol)
            dx = self.normal_map.step * self._through_resolvent(change)
            change = change - dx / self.normal_map.step
        if not np.isfinite(dx).all():
            raise np.linalg.LinAlgError("the Newton system is singular")
        return dx.reshape(push.shape), change.reshape(push.shape)

    def distance(self, push: Array) -> Array:
        """The change of ``x`` alone, to about three digits."""
        if self.factors is None:
            return self.respond(push, 1e-3)[0]
        return self.factors.solve(push.ravel(), 1e-3).reshape(push.shape)

    def misfit(self, push: Array, dx: Array, change: Array) -> float:
        """What a Krylov response leaves of ``push``."""
        if self.factors is not None:
            return 0.0
        return norm(self._product((change + dx / self.normal_map.step).ravel()) - push.ravel())

    def _through_resolvent(self, dz: Array) -> Array:
        if self.resolvent_jacobian is not None:
            return np.asarray(self.resolvent_jacobian @ dz)
        resolvent, step = self.normal_map.resolvent, self.normal_map.step
        at = self.at
        return directional_derivative(lambda z: resolvent.resolve(z, step), at.z, at.x, dz)

    def _product(self, dz: Array) -> Array:
        dx = self._through_resolvent(dz)
        return self.normal_map.step * self._apply(dx) + (dz - dx)

    def _apply(self, dx: Array) -> Array:
        return self._difference(dx) if self.jacobian is None else point(self.jacobian.apply(dx))

    def _difference(self, dx: Array) -> Array:
        """The operator's derivative along ``dx``, from values in its domain.

        What a bound cuts off the step is differenced backwards, so that the product is linear.
        """
        operator, resolvent, x = self.normal_map.operator, self.normal_map.resolvent, self.at.x
        if not dx.any():
            return dx
        precision = max(EPS, operator._noise / ((operator.lipschitz or 1.0) * magnitude(x)))
        length = precision**0.5 * magnitude(x)
        move, tiny = length / norm(dx) * dx.reshape(x.shape), EPS * self.normal_map.step
        ahead = resolvent.resolve(x + move, tiny)
        cut, behind = x + move - ahead, self.at.residual - self.at.dual
        if norm(cut) > 10 * precision**0.5 * length:
            behind = operator(resolvent.resolve(x - cut, tiny))
        return np.asarray((operator(ahead) - behind).ravel() * (norm(dx) / length))
