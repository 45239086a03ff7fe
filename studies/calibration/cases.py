"""Draw one problem of a random kind, size, condition, scale, start and tolerance."""

from dataclasses import dataclass

import numpy as np

import hvi_framework as hvi

from . import affine, awkward, general

SETS = ["ball", "half-space", "affine set", "l1 ball", "polyhedron", "product"]
CONES = ["second-order cone", "semidefinite cone"]
PENALTIES = ["l1", "group l1", "nuclear norm"]


@dataclass(frozen=True)
class Case:
    kind: str
    detail: str
    problem: hvi.Problem
    answer: np.ndarray
    tol: float


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _affine(rng, n, condition, degenerate):
    name = pick(rng, "box", "orthant", "simplices", "complementarity", "sparse", "game")
    form = pick(rng, "affine", "least-squares")
    if name == "complementarity":
        return name, affine.skew_complementarity(rng, n, degenerate=degenerate)
    if name == "sparse":
        return name, affine.sparse_fit(rng, 4 * n, form=form)
    if name == "game":
        return name, affine.cloned_game(rng, max(3, n // 4))
    return f"{form} on {name}", affine.planted(
        rng,
        n,
        region=name,
        form=form,
        condition=condition,
        skew=pick(rng, 0, 1),
        upper_skew=pick(rng, 0, 1),
        degenerate=degenerate,
    )


def _resolvent(rng, n, condition, degenerate):
    name = pick(rng, *SETS, *CONES, *PENALTIES)
    return name, general.on_resolvent(rng, n, name, condition, degenerate)


def _two_terms(rng, n, condition, degenerate):
    name = pick(rng, "ball", "half-space", *PENALTIES)
    return f"box and {name}", general.two_terms(rng, n, name, condition, degenerate)


def _flat_upper(rng, n, condition, degenerate):
    name = pick(rng, "ties on a box", "ties on a polyhedron", "skew")
    if name == "skew":
        return name, general.skew_selection(rng, n, condition)
    return name, general.tied_program(rng, n, degenerate, name == "ties on a polyhedron")


def _nonsmooth_upper(rng, n, condition, degenerate):
    name = pick(rng, *PENALTIES, "entropy")
    return name, general.least_penalty(rng, n, name, condition, pick(rng, False, True))


def _nonconvex_upper(rng, n, condition, degenerate):
    return "saddle", general.saddle_selection(rng, n, condition)


def _nonlinear(rng, n, condition, degenerate):
    name = pick(rng, *general.LINKS, "congestion")
    if name == "congestion":
        return name, general.congestion(rng, n, pick(rng, 0.5, 1.2, 4))
    return name, general.nonlinear_system(rng, n, name, condition, degenerate)


def _black_box(rng, n, condition, degenerate):
    name, (lower, upper, x) = pick(rng, _affine, _affine, _resolvent)(rng, n, condition, degenerate)
    return name, (general.hidden(lower), pick(rng, upper, general.hidden(upper)), x)


def _single_level(rng, n, condition, degenerate):
    name = pick(rng, *SETS, *CONES, *PENALTIES)
    resolvent, x, dual = general.resolvent_with_dual(rng, name, n, degenerate)
    matrix, _ = general.equations(rng, x, x.size, condition)
    lower = general.fitting(rng, x, matrix, -dual * (not resolvent.is_set or pick(rng, 0, 1)))
    return name, (pick(rng, lower + resolvent, general.hidden(lower + resolvent)), None, x)


def _flat_root(rng, n, condition, degenerate):
    order, place = pick(rng, 1.5, 2, 3, 3, 5), pick(rng, "alone", "mixed", "below", "above")
    return f"order {order} {place}", general.flat_root(rng, n, order, place, condition)


def _polyhedron(rng, n, condition, degenerate):
    name = pick(rng, "linear", "affine", "nonlinear")
    return name, general.on_polyhedron(rng, n, name, condition, degenerate)


def _composed(rng, n, condition, degenerate):
    name = pick(rng, "total variation", "l1", "group l1", "ball", "half-space")
    place = pick(rng, "alone", "below", "beside", "above")
    return f"{name} {place}", general.with_composed(rng, n, name, place, condition, degenerate)


KINDS = {
    "affine": _affine,
    "other resolvents": _resolvent,
    "two terms below": _two_terms,
    "linear or skew above": _flat_upper,
    "nonsmooth above": _nonsmooth_upper,
    "nonconvex above": _nonconvex_upper,
    "nonlinear": _nonlinear,
    "black box": _black_box,
    "single level": _single_level,
    "flat roots": _flat_root,
    "polyhedra": _polyhedron,
    "composed terms": _composed,
}


def _with_hazards(rng, n, hazards, rows):
    name = f"{', '.join(hazards)} on {'rows' if rows else 'a box'}"
    return name, awkward.planted(rng, n, rows * rng.integers(1, n), hazards).levels()


def _three_hazards(rng, n):
    return _with_hazards(
        rng, n, list(rng.choice(awkward.HAZARDS, 3, False)), pick(rng, False, True)
    )


def _crowded(rng, n):
    spelling, hazard = pick(rng, *awkward.SPELLINGS), pick(rng, *awkward.HAZARDS)
    rows = min(n, 6) if spelling == "half-spaces" else n
    return f"{spelling}, {hazard}", awkward.planted(rng, n, rows, [hazard], True).levels(spelling)


def _capped(rng, n):
    power = pick(rng, 1, 2)
    return f"power {power}", awkward.capped_prices(rng, n // 2, power)


def _hidden_units(rng, n):
    model = awkward.planted(rng, min(n, 12), hazards=["units"])
    return "", (hvi.Function(model.operator()) + model.region(), model.upper(), model.x)


def _plain(build):
    return lambda rng, n: ("", build(rng, n))


#: These have the default tol and start, and keep their exact data.
AWKWARD = {
    "mixed units": lambda rng, n: _with_hazards(rng, n, ["units"], pick(rng, False, True)),
    "three hazards": _three_hazards,
    "shortage": _plain(awkward.shortage),
    "capped prices": _capped,
    "touching sets": lambda rng, n: ("", awkward.touching(rng)),
    "dependent rows": _crowded,
    "shallow angles": _plain(awkward.shallow_angles),
    "constant sum": _plain(awkward.constant_sum),
    "rounded limits": _plain(awkward.rounded_limits),
    "normal equations": _plain(awkward.formed_normal_equations),
    "weighted kinks": _plain(awkward.weighted_kinks),
    "tiny singular value": _plain(awkward.tiny_singular_value),
    "black box in mixed units": _hidden_units,
}


def draw(seed, largest=80, kind=None):
    """The case of this seed. By default, consecutive seeds go through the `KINDS` in turn."""
    rng = np.random.default_rng(seed)
    kind = kind or list(KINDS)[seed % len(KINDS)]
    n = int(np.exp(rng.uniform(np.log(6), np.log(largest))))
    if kind in AWKWARD:
        name, (lower, upper, x) = AWKWARD[kind](rng, n)
        return Case(
            kind, f"{name}, n = {x.size}".strip(", "), hvi.Problem(lower, upper, 0 * x), x, 1e-8
        )
    condition, degenerate = 10 ** rng.uniform(0, 6), pick(rng, False, True)
    name, (lower, upper, x) = KINDS[kind](rng, n, condition, degenerate)
    below, above = rng.choice([1e-6, 1, 1, 1e6], 2)
    x0 = pick(rng, 0, 1, 10) * rng.standard_normal(x.shape)
    problem = hvi.Problem(below * lower, upper and above * upper, x0)
    detail = f"{name}, n = {x.size}, condition {condition:.0e}{', degenerate' * degenerate}"
    return Case(kind, detail, problem, x, 10 ** rng.uniform(-8, -4))


def relative_error(result, answer):
    return np.linalg.norm(result.x.values - answer) / max(1, np.linalg.norm(answer))
