"""What ``auto`` tries, in which order and up to what size."""

import math
from collections.abc import Callable

import attrs

from hvi_framework.check.fields import MAX_UNKNOWNS
from hvi_framework.planning.structure import Structure

WARM, STEPS, ROUGH = "the active set of the start", "restarted-pd", "first-order steps"
INTERIOR, FACES = "interior points", "optimal-face"
TANGENTS, CONTINUATION = "tangents by differences", "continuation"


@attrs.frozen
class Row:
    """A route is tried if the problem ``suits`` it, and has a number of unknowns in ``sizes``.

    With ``patience``, it pauses after so many iterations, and goes on if all later attempts fail.
    A row that ``is_fallback`` counts only after another, and its route only once.
    """

    route: str
    reason: str
    suits: Callable[[Structure], bool]
    sizes: tuple[float, float] = (0, math.inf)
    patience: int | None = None


def _is_warm(s: Structure) -> bool:
    earlier = s.problem._earlier
    return bool(earlier and s.is_convex and (earlier.sides is not None or s.size <= MAX_UNKNOWNS))


def _is_image(s: Structure) -> bool:
    outer = [part.composition[0] for part in s.parts if part.composition]
    if not outer or s.is_costly or (s.has_rows and s.is_polyhedral):
        return False
    return s.is_convex and s.one_level is not None and not s.is_narrow


def _is_slow_to_start(s: Structure) -> bool:
    is_split = s.needs_copies or (s.is_matrix_free and bool(s.upper.inclusion.resolvents))
    if not is_split or s.is_costly or _is_image(s):
        return False
    return s.lower.is_quadratic and not _is_programme(s)


def _is_programme(s: Structure) -> bool:
    """Whether both levels are quadratic programmes, but no linear one that HiGHS should have."""
    lower, upper = s.lower, s.upper
    if not (s.is_convex and lower.is_programme and upper.is_programme) or upper.has_ball:
        return False
    # The check reads an ℓ₁ ball as rows, and stores products as a matrix, only above that size.
    if s.size <= MAX_UNKNOWNS and (lower.has_ball or lower.unread or upper.unread):
        return False
    if lower.is_constant:
        return lower.is_only_a_set and not upper.is_constant
    return lower.diagonal is not None


def _is_hard_fit(s: Structure) -> bool:
    """Whether it is such a programme, and Newton's method on resolvents would be slow."""
    if s.has_rows:
        is_hard = s.lower.has_fit or s.upper.has_fit or s.lower.is_constant
    else:
        is_hard = (
            s.needs_copies or bool(s.upper.inclusion.resolvents) or s.lower.has_ball or s.fills_in
        )
    return is_hard and _is_programme(s)


def _has_faces(s: Structure) -> bool:
    if s.lower.has_cost and s.lower.inclusion.resolvents:
        return s.is_explicit
    # On a set with a quick projection, continuation keeps a nonlinear operator inside, and needs
    # no face for a criterion that is no sparse data.
    is_data = s.lower.matrix is not None and not s.upper.unread and s.upper.has_jacobian
    if not (s.is_costly or is_data or any(p.composition and p.is_set for p in s.parts)):
        return False
    has_row = any(t.constraints.matrix.shape[0] for t in filter(None, s.lower.terms))
    return (s.has_rows or (has_row and s.problem.lower.joint is None)) and s.is_explicit


def _is_game(s: Structure) -> bool:
    """Whether it is skew on simplices, and so a linear programme together with its dual."""
    lower, joint = s.lower, s.problem.lower.joint
    if not (joint and joint._form.simplices(s.size) and lower.matrix and lower.matrix.is_explicit):
        return False
    matrix = lower.matrix.toarray()
    return (
        not (s.upper.unread or (matrix + matrix.T).any()) and s.upper.has_jacobian and matrix.any()
    )


def _is_black_box(s: Structure) -> bool:
    lower = s.lower
    if not (s.is_costly and s.is_convex and all(lower.terms)) or lower.has_jacobian:
        return False
    is_plain = not any(terms.origins for terms in filter(None, lower.terms))
    is_plain = is_plain and all(each.is_set for each in lower.inclusion.resolvents)
    return is_plain and s.upper.matrix is not None and s.is_polyhedral


def _comes_to_continuation(s: Structure) -> bool:
    """Whether it is first, or follows a route that it is no slower than by far."""
    return not (_is_image(s) and s.size > LARGE) and not (s.is_costly and _has_faces(s))


#: Up to this many unknowns, Newton's method gives an image more digits than steps in the same time.
LARGE = 1000

TABLE = (
    Row(WARM, "the start is an earlier result", _is_warm),
    # Most runs that end have ended by 4,000 iterations.
    Row(STEPS, "it is one quadratic with composed terms", _is_image, (LARGE, math.inf), 4000),
    # Up to this size, the routes below have a good point within a second or two.
    Row(ROUGH, "they give a useful point at once", _is_slow_to_start, (2500, math.inf)),
    Row(
        ROUGH,
        "they give a useful point while the matrices are stored",
        lambda s: s.is_matrix_free and _is_hard_fit(s) and not s.is_costly,
        (2500, math.inf),
        20,
    ),
    # Below this size, the other routes take only milliseconds.
    Row(INTERIOR, "both levels are quadratic programmes", _is_hard_fit, (200, math.inf)),
    Row(FACES, "the lower level's solutions are a face of its polyhedron", _has_faces),
    # A larger one has a dense central path, which is slower than Newton's method.
    Row(FACES, "the solutions of a game are a face of its simplices", _is_game, (0, 100)),
    Row(TANGENTS, "the lower operator may be affine, or of low rank", _is_black_box),
    Row(CONTINUATION, "it takes any monotone problem", _comes_to_continuation),
    # The rest are second tries, up to the size at which they are too slow to make unasked.
    Row(INTERIOR, "both levels are quadratic programmes", _is_programme, (200, 300_000)),
    Row(CONTINUATION, "its Newton steps suit a stiff problem", _is_image, (0, 2500)),
    Row(
        CONTINUATION,
        "its Newton steps suit a stiff problem",
        lambda s: s.is_polyhedral and _is_image(s),
        (0, 20_000),
    ),
    Row(
        CONTINUATION,
        "the solutions of a nonlinear level may be no polyhedron",
        lambda s: s.lower.matrix is None,
        (0, 1000),
    ),
    Row(CONTINUATION, "it takes any monotone problem", lambda s: not s.lower.has_cost, (0, 100)),
)


def rows_for(structure: Structure) -> list[Row]:
    """The rows that apply, with each route once."""
    found: dict[str, Row] = {}
    for row in TABLE:
        least, most = row.sizes
        if row.route not in found and least < structure.size <= most and row.suits(structure):
            found[row.route] = row
    return list(found.values())
