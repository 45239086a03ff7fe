"""What to tell the user after a stall, given how the problem was written."""

import attrs

from hvi_framework.problem import Inclusion, Problem


@attrs.frozen
class Advice:
    """Whether a set bounds the point, and whether the lower operator has a square matrix."""

    is_bounded: bool = False
    has_square_matrix: bool = False
    has_curved_set: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Advice":
        """That for the user's own problem, before it gains copies or models."""
        lower = problem.lower
        sets = [r for r in lower.resolvents + (problem.upper or Inclusion()).resolvents if r.is_set]
        return cls(
            any(not each._form.is_costly and each.is_bounded for each in lower.resolvents),
            lower.operator.is_affine and bool(lower.operator._form.others),
            not all(each.is_polyhedral for each in sets),
        )

    @property
    def rescale(self) -> str:
        """What may mend bad conditioning."""
        if self.has_curved_set:
            return "rescale the unknowns, and enlarge any set that only touches the solutions"
        return "rescale the unknowns"

    @property
    def rounding(self) -> str:
        """For an answer that rounding blurs."""
        return f"Rounding errors limit the accuracy. Raise tol, or {self.rescale}."

    @property
    def refused(self) -> str:
        """For limits that fail the check."""
        return (
            "The path settled on points that do not meet the optimality conditions. Ask for a "
            f"larger tol, or {self.rescale}."
        )

    @property
    def weak(self) -> str:
        """For a slope or an eigenvalue that is too weak to resolve."""
        fit = ", or use LeastSquares if the matrix is some AᵀA" if self.has_square_matrix else ""
        return (
            f"If the data are rounded, give them in full precision{fit}; otherwise {self.rescale}."
        )
