"""How far a point that meets the conditions up to rounding may be from the answer."""

import math

import numpy as np

from hvi_framework.arrays import EPS, Array, norm
from hvi_framework.check.pivots import Judgement
from hvi_framework.check.solved import Solved
from hvi_framework.polyhedra.optima import NEAR_TIE

#: Rounding is measured by samples of first order, so it is taken this many times.
MARGIN = 5.0
#: A row that changes by less than this share along the solutions is constant on them.
_CONSTANT = 1e-12


def rounding_error(judgement: Judgement, visible: int) -> float:
    """How far the last step, rounding, and any conflict among the rows move the first variables."""
    solved, x = judgement.solved, judgement.solved.point.x
    moves = MARGIN * solved.noise.change.x + abs(solved.step.change.x)
    error = norm(moves[:visible]) + EPS * norm(x[:visible])
    if judgement.conflict.any():
        gaps = abs(solved.step.left[0])
        gaps[: x.size] = 0
        error += MARGIN * norm(solved.probed(gaps, 0 * gaps).change.x[:visible])
    return error


def doubtful_slopes(judgement: Judgement) -> Array:
    """How far rounding could take each ``w`` above (+) or below (−) its range."""
    solved, (least, greatest) = judgement.solved, judgement.slope_range
    below, above = solved.point.w - least, greatest - solved.point.w
    lacking = np.maximum(MARGIN * solved.noise.change.w - np.minimum(below, above), 0)
    return np.where(below < above, -lacking, lacking)


def slope_error(solved: Solved, doubtful: Array, modulus: float) -> float:
    """How far the point moves if those slopes are out of range; infinite if that is not known."""
    piece = solved.piece
    if piece.upper is None or not doubtful.any():
        return 0.0
    forces = np.sqrt(piece.rows.squares.normal(doubtful**2))
    if piece.upper.is_constant and not (piece.late & piece.held).any():
        # A linear upper level may have many optima, and any of them is an answer.
        scale = abs(piece.upper.value).max() + piece.rows.weights.max()
        if forces.max() <= NEAR_TIE * scale or not scale:
            return 0.0
    return norm(forces) / modulus if modulus else math.inf


def violation_error(judgement: Judgement) -> float:
    """The move that takes back a violation which rounding may hide: long at a shallow angle."""
    solved = judgement.solved
    basis, rows, x = solved.system.null_space, solved.piece.rows, solved.point.x
    if basis is None or not basis.size or solved.piece.upper is None:
        return 0.0
    hidden = EPS * rows.terms(x) - judgement.slacks
    if not (hidden > 0).any():
        return 0.0
    moves, units = np.zeros((x.size, basis.shape[1])), solved.units[: x.size]
    moves[~solved.piece.held[: x.size]] = basis / np.linalg.norm(basis, axis=0)
    rates, scales = abs(rows.values(moves)), rows.terms(units)
    lengths = np.linalg.norm(moves / np.where(units > 0, units, np.inf)[:, None], axis=0)
    is_real = (hidden > 0) & ((rates / lengths).max(axis=1) > _CONSTANT * scales)
    return float((hidden / rates.max(axis=1))[is_real].max(initial=0.0))
