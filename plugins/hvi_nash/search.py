"""The best of all equilibria of a quadratic game, by branching on its complementary pairs.

No multiplier is given an upper limit, which would lose equilibria in silence. A node is closed only
if it is empty, if its bound is no better than the best equilibrium, or if it is one piece and
``auto`` has solved it.
"""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_nash.bounds import Concave, Convex, Criterion, Node
from hvi_nash.conditions import Field
from hvi_nash.differences import EPS
from hvi_nash.game import Game
from hvi_nash.newton import from_many_starts
from hvi_nash.pieces import Cell, Pieces
from hvi_nash.quadratic import Model
from hvi_nash.region import Region

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array

#: Past this many unknowns and rows together, one node alone takes seconds.
MAX_SIZE = 500
#: A relaxed point that violates no choice by more than this is worth solving its piece for.
_NEARLY = 1e-4
#: The first equilibrium holds the limits that it is this near to, in scaled units.
_HELD = 1e-9
#: The Newton steps that may be spent on that equilibrium.
_FIRST_STEPS = 200


class Quadratic(NamedTuple):
    """A game's gradients and constraints. Entries of ``x`` with one owner share their prices."""

    model: Model
    region: Region
    owners: Any


def quadratic_game(game: Game, among: str) -> Quadratic:
    """The game as the search takes it, or a refusal that names what is in the way."""
    fix = "Use among='variational'."
    if not game.region.is_linear:
        raise hvi.InputError(
            "among='all' needs linear constraints and quadratic costs, but the game has a "
            f"Constraint, a curved set or a penalty. Write linear ones as hvi.Polyhedron. {fix}"
        )
    if game.region.lower.size > MAX_SIZE:
        raise hvi.InputError(
            f"among='all' takes up to {MAX_SIZE} unknowns and rows together, but the game has "
            f"{game.region.lower.size:,}. {fix}"
        )
    if game.model is None:
        raise hvi.InputError(
            f"among='all' needs quadratic costs, but the players' gradients are not affine. {fix}"
        )
    return Quadratic(game.model, game.region, game.owners * (among == "all"))


class _Tree:
    """The nodes that are still open, and the best equilibrium so far with its error."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion, self.pieces = criterion, criterion.pieces
        self.open, self.closed, self.is_sound = [criterion.root], 0.0, True
        self.best: Array | None = None
        self.cutoff = self.error = math.inf

    def improve(self, piece: Cell, z: Array) -> bool:
        """Solve on the piece, and say whether that gave a better equilibrium."""
        found = self.pieces.minimiser(piece, self.criterion.local(z))
        if found is None or not (value := self.criterion.value(found[0])) < self.cutoff:
            return False
        (self.best, self.error), self.cutoff = found, value - self.criterion.tie(found[0])
        return True

    def step(self) -> None:
        """Replace the newest node by its children."""
        node = self.open.pop()
        try:
            children = self._children(node)
        except hvi.Stalled:
            children = self._branches(node, np.zeros(self.pieces.units.size))
            self.is_sound &= bool(children)
        self.open += reversed(children)
        self.closed += 0.0 if children else node.share

    def _children(self, node: Node) -> list[Node]:
        bound, z = self.criterion.relax(node, self.cutoff, self.best)
        if bound >= self.cutoff:
            return []
        if z is None:
            raise hvi.Stalled
        violations = self.pieces.violations(z, self.pieces.open_choices(node.cell))
        if violations.max(initial=0.0) <= _NEARLY:
            is_promising = self.criterion.value(z) < self.cutoff or not violations.size
            if is_promising and self.improve(self.pieces.nearest(node.cell, z), z):
                return [node]
            if parts := self.criterion.split(node, z):
                return parts
        return self._branches(node, z)

    def _branches(self, node: Node, z: Array) -> list[Node]:
        """Those of the choice that ``z`` violates most."""
        if not (choices := self.pieces.open_choices(node.cell)).size:
            return []
        worst = choices[self.pieces.violations(z, choices).argmax()]
        cells = self.pieces.branches(node.cell, worst, z)
        return [Node(cell, node.share / len(cells), node.limits) for cell in cells]


@attrs.frozen
class BranchAndBound(hvi.Method):
    """The search, as a method on the game's feasible set, so that `solve` keeps its budgets."""

    _game: Quadratic
    _criterion: Model

    default_iterations = 10**12

    def iterate(
        self, problem: hvi.Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[hvi.Iterate]:
        (model, region, _), pieces = self._game, Pieces.of(*self._game)
        is_concave = self._criterion.matrix.trace() < 0
        tree = _Tree((Concave if is_concave else Convex)(pieces, self._criterion))

        def report(error: float = math.inf) -> hvi.Iterate:
            is_found = tree.best is not None
            remark = "x is the best equilibrium so far." if is_found else "x is no equilibrium."
            return hvi.Iterate(
                x0 if tree.best is None else pieces.x(tree.best),
                error_estimate=error,
                record={"searched": tree.closed},
                attributes={"found": is_found, "remark": remark if error == math.inf else ""},
            )

        try:
            # A variational equilibrium is quick to find, and answers a run that is cut short.
            field = Field(lambda x: model.matrix @ x + model.offset, lambda x: model.matrix)
            for step in islice(from_many_starts(field, region, x0, rng), _FIRST_STEPS):
                if step.error <= _HELD:
                    with suppress(hvi.Stalled):
                        tree.improve(pieces.around(step.parts[0], _HELD), 0 * pieces.units)
                    break
                yield report()
            while tree.open:
                yield report()
                tree.step()
        except hvi.Diverged:
            raise hvi.Diverged(
                "The selection is unbounded: the criterion keeps improving on a ray of equilibria."
            ) from None
        yield report(max(tree.error, EPS) if tree.is_sound else math.inf)
        if tree.is_sound and tree.best is None:
            raise hvi.Stalled("The search is complete, and the game has no equilibrium.")
        raise hvi.Stalled("Some equilibria are too ill-conditioned to be placed. Rescale the game.")


@contextmanager
def _progress_bar(is_wanted: bool) -> Iterator[Any]:
    """A callback that shows the closed share of the tree, if standard error is a terminal."""
    if not is_wanted or sys.stderr is None or not sys.stderr.isatty():
        yield lambda snapshot: None
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Searching the equilibria", total=1.0)
        yield lambda snapshot: bar.update(task, completed=snapshot.record["searched"])


def search(
    game: Quadratic, criterion: Model, start: Array, name: str, **settings: Any
) -> "xr.Dataset":
    """The equilibrium of least criterion, convex or concave. ``settings`` go to `solve`."""
    # As a Prox, the set is not checked again for the conditions that its pieces have met.
    problem = hvi.Problem(hvi.Prox(game.region.polyhedron.resolve), x0=start, name=name)
    callback = settings.pop("callback", None)
    with _progress_bar(settings.pop("progress", False)) as show:

        def notify(snapshot: hvi.Snapshot) -> Any:
            show(snapshot)
            return callback and callback(snapshot)

        result = hvi.solve(problem, BranchAndBound(game, criterion), callback=notify, **settings)
    if result.attrs["status"] == "converged":
        result.attrs["message"] = f"The search is complete. {result.attrs['message']}"
        result.attrs["evidence"] = "optimality conditions"
    return result.assign_attrs(method="branch-and-bound")
