"""Each level of a statement as a quadratic programme, whose fits and kinks are rows."""

import attrs
import numpy as np

from hvi_framework.check.fields import Tangent
from hvi_framework.check.matrices import stored
from hvi_framework.check.statement import Statement
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.programmes import Optimum, Programme


def _level(statement: Statement, tangent: Tangent, is_upper: bool) -> Programme:
    """The level's own terms. The other rows have no limits."""
    rows = statement.rows
    own = rows.is_upper == is_upper
    lower, upper = (
        np.where(own, np.where(rows.is_kink, 0.0, side), none)
        for side, none in ((rows.lower, -np.inf), (rows.upper, np.inf))
    )
    return Programme(
        Field(stored(tangent.matrix, False), tangent.value, True),
        Constraints(stored(rows.matrix, False), lower, upper),
        rows.weights * own,
        rows.softness * own,
    )


def lower_programme(statement: Statement) -> Programme:
    """The lower level."""
    return _level(statement, statement.lower.affine, False)


def upper_programme(statement: Statement, below: Programme, optimum: Optimum) -> Programme:
    """The upper level on the solutions of the lower, whose matrix must be diagonal.

    All of those have the same fitted values, keep the constraints tight that have a multiplier,
    and lie on the same side of each kink.
    """
    assert statement.upper is not None
    own, sides = _level(statement, statement.upper.affine, True), optimum.sides
    face = below.region.holding(sides * ~below.is_kink)
    lower = np.where(below.is_kink & (sides > 0), -np.inf, face.lower)
    upper = np.where(below.is_kink & (sides < 0), np.inf, face.upper)
    face = attrs.evolve(face, lower=lower, upper=upper)
    x = face.clip(optimum.x)
    # The limits move to the computed point, so that dependent equations stay consistent.
    face = face.fixing(below.field.matrix.diagonal() > 0, x).admitting(x)
    is_upper = statement.rows.is_upper
    region = attrs.evolve(
        face,
        lower=np.where(is_upper, own.region.lower, face.lower),
        upper=np.where(is_upper, own.region.upper, face.upper),
    )
    return attrs.evolve(own, region=region)
