"""What ``auto`` tries, in which order and up to what size."""

import math
from collections.abc import Callable

import attrs

from hvi_framework.check.fields import MAX_UNKNOWNS
from hvi_framework.drivers.composed.levels import is_quadratic
from hvi_framework.planning.structure import Structure

WARM, STEPS, ROUGH = "the active set of the start", "restarted-pd", "first-order steps"
INTERIOR, FACES = "interior points", "optimal-face"
TANGENTS, CONTINUATION = "tangents by differences", "continuation"


@attrs.frozen
class Row:
    """A route is tried if the problem ``suits`` it, and has a number of unknowns in ``sizes``.

    With ``patience``, it pauses after so many iterations, and goes on if all later attempts fail.
    Of several rows for one route, the first that applies counts.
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
    """Whether it is one quadratic with composed terms, whose unknowns form no mere chain."""
    if not s.is_composed or s.is_costly or (s.has_rows and _is_programme(s)):
        return False
    return s.is_convex and s.one_level is not None and not s.is_narrow


def _is_slow_to_start(s: Structure) -> bool:
    """Whether continuation would take long over its first points, and steps could do better."""
    is_split = s.needs_copies or (s.is_matrix_free and bool(s.upper.inclusion.resolvents))
    if not is_split or s.is_costly or _is_image(s) or _is_programme(s):
        return False
    return s.is_convex and is_quadratic(s.problem.lower.operator)


def _is_stored_first(s: Structure) -> bool:
    return s.is_matrix_free and _is_hard_fit(s) and not s.is_costly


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
        is_hard = s.needs_copies or bool(s.upper.inclusion.resolvents) or s.lower.has_ball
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
    is_skew = bool(matrix.any()) and not (matrix + matrix.T).any()
    return is_skew and not s.upper.unread and s.upper.has_jacobian


def _is_black_box(s: Structure) -> bool:
    lower = s.lower
    if not (s.is_costly and s.is_convex and all(lower.terms)) or lower.has_jacobian:
        return False
    is_plain = not any(terms.origins for terms in filter(None, lower.terms))
    is_plain = is_plain and all(each.is_set for each in lower.inclusion.resolvents)
    return is_plain and s.upper.matrix is not None and s.is_polyhedral


def _is_open_to_continuation(s: Structure) -> bool:
    """Whether it is no linear programme with rows, and no large image or costly polyhedron."""
    if s.has_rows and _has_faces(s):
        return not s.lower.has_cost and (s.size <= _SMALL or not s.is_costly)
    return s.size <= _SMALL or not _is_image(s)


def _is_polyhedral_image(s: Structure) -> bool:
    return s.is_polyhedral and _is_image(s)


#: Up to this many unknowns, Newton's method gives an image more digits than steps in the same time,
#: and can afford to project on a polyhedron.
_SMALL = 1000
_ANY = math.inf
_PROGRAMMES = "both levels are quadratic programmes"
_STIFF = "its Newton steps suit a stiff problem"

TABLE = (
    Row(WARM, "the start is an earlier result", _is_warm),
    # Most runs that end have ended by 4,000 iterations.
    Row(STEPS, "it is one quadratic with composed terms", _is_image, (_SMALL, _ANY), 4000),
    # With fewer unknowns, the routes below have a good point within a second or two.
    Row(ROUGH, "they give a useful point at once", _is_slow_to_start, (2500, _ANY)),
    Row(
        ROUGH,
        "they give a point before the matrices are stored",
        _is_stored_first,
        (2500, _ANY),
        20,
    ),
    # With fewer, they take only milliseconds.
    Row(INTERIOR, _PROGRAMMES, _is_hard_fit, (200, _ANY)),
    Row(FACES, "the lower level's solutions are a face of its polyhedron", _has_faces),
    # A larger game has a dense central path, which is slower than Newton's method.
    Row(FACES, "the solutions of a game are a face of its simplices", _is_game, (0, 100)),
    Row(TANGENTS, "the lower operator may be affine, or of low rank", _is_black_box),
    Row(CONTINUATION, "it takes any monotone problem", _is_open_to_continuation),
    # The rest are second tries, up to the size at which they are too slow to make unasked.
    Row(INTERIOR, _PROGRAMMES, _is_programme, (200, 300_000)),
    Row(CONTINUATION, _STIFF, _is_image, (0, 2500)),
    Row(CONTINUATION, _STIFF, _is_polyhedral_image, (0, 20_000)),
)


def rows_for(structure: Structure) -> list[Row]:
    """The rows that apply, with each route once."""
    found: dict[str, Row] = {}
    for row in TABLE:
        least, most = row.sizes
        if row.route not in found and least < structure.size <= most and row.suits(structure):
            found[row.route] = row
    return list(found.values())


def asked_for(route: str) -> Row:
    """The row of a route that the user has chosen."""
    return attrs.evolve(next(row for row in TABLE if row.route == route), reason="it was asked for")
