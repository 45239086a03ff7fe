"""What a user writes: the players, and the smooth constraints that they share."""

import math
from collections.abc import Callable
from typing import Any

import attrs

import hvi_framework as hvi

Array = hvi.toolkit.Array


def _is_function(instance: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value) and not (value is None and field.default is None):
        owner = type(instance).__name__
        raise hvi.InputError(f"{owner} {field.name} must be a function of the whole x.")


def _to_name(name: object) -> str | None:
    return None if name is None else str(name)


@attrs.frozen(eq=False)
class Player:
    """A player who minimises a cost that is convex in their own block of ``x``.

    Each function takes the whole ``x``, in which the players' blocks follow one another. Give the
    ``cost``, the ``gradient`` or both.

    Parameters
    ----------
    gradient
        Returns the gradient of this player's cost with respect to this player's block.
    strategies
        The set of strategies, or the resolvent of a nonsmooth cost; by default everything.
    size
        The length of the block; by default what the data of ``strategies`` show, or else 1.
    cost
        Returns one number. Without a ``gradient``, the game's ``derivatives`` differentiate it.
    jacobian
        Returns the derivative of ``gradient``, dense or sparse: a row for each entry of the block,
        and a column for each entry of ``x``.
    name
        Labels the player in results and messages.
    """

    gradient: Callable[[Array], Any] | None = attrs.field(default=None, validator=_is_function)
    strategies: hvi.Resolvent | None = None
    size: int | None = hvi.options.count(None)
    cost: Callable[[Any], Any] | None = attrs.field(
        default=None, kw_only=True, validator=_is_function
    )
    jacobian: Callable[[Array], Any] | None = attrs.field(
        default=None, kw_only=True, validator=_is_function
    )
    name: str | None = attrs.field(default=None, kw_only=True, converter=_to_name)

    def __attrs_post_init__(self) -> None:
        if self.gradient is None and self.cost is None:
            raise hvi.InputError("Player needs a cost or a gradient, as a function of the whole x.")
        if self.gradient is None and self.jacobian is not None:
            raise hvi.InputError("Player jacobian is that of the gradient. Give the gradient too.")
        if self.strategies is None:
            return
        if not isinstance(self.strategies, hvi.Resolvent):
            raise hvi.InputError(
                "Player strategies must be one resolvent, such as hvi.Box(0, 1), not "
                f"{type(self.strategies).__name__}. For an intersection use hvi.Polyhedron."
            )
        if not self.strategies.accepts(block_shape(self)):
            raise hvi.InputError(
                f"Player strategies do not take points of shape {block_shape(self)}. Correct size."
            )


def block_shape(player: Player) -> tuple[int, ...]:
    """The shape in which the player's strategies take their block."""
    own = None if player.strategies is None else player.strategies.shape
    return own if own and player.size in (None, math.prod(own)) else (player.size or 1,)


@attrs.frozen(eq=False)
class Constraint:
    """The shared constraint ``function(x) ≤ 0``, with one value or many, each smooth and convex.

    Parameters
    ----------
    function
        A function of the whole ``x``.
    jacobian
        Returns the gradient of each value, as a row. Without it, the game's ``derivatives``
        differentiate the function.
    name
        Labels the constraint's prices.
    """

    function: Callable[[Any], Any] = attrs.field(validator=_is_function)
    jacobian: Callable[[Array], Any] | None = attrs.field(
        default=None, kw_only=True, validator=_is_function
    )
    name: str | None = attrs.field(default=None, kw_only=True, converter=_to_name)
