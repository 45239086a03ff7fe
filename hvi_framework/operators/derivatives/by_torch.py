"""Derivatives by PyTorch, which runs a callable as it stands and compiles nothing."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
import torch

from hvi_framework.arrays import Array
from hvi_framework.errors import InputError

#: What turns a tensor into plain numbers, and so would drop its derivative in silence.
_DETACHING = {"__array__", "__float__", "item", "numpy", "tensor", "tolist"}
_DEFAULT_TYPE = RLock()


def _is_tracked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_tracked, value))
    return isinstance(value, torch.Tensor) and value.requires_grad


def _doubled(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_doubled, value))
    is_single = isinstance(value, torch.Tensor) and value.dtype is torch.float32
    return value.double() if is_single else value


class _Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    """Raises the callable's own tensors to double precision, and keeps x inside PyTorch."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        is_copied = name in ("as_tensor", "asarray") and args and not torch.is_tensor(args[0])
        if (name in _DETACHING or is_copied) and _is_tracked(args):
            raise InputError(
                f"{self._name} hands x to NumPy, math or torch.tensor, which PyTorch cannot "
                "differentiate. Use the functions of torch, and torch.stack to join entries."
            )
        is_in_place = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        args = (*args[:is_in_place], *_doubled(tuple(args[is_in_place:])))
        return func(*args, **(kwargs or {}))


@contextmanager
def _in_double() -> Iterator[None]:
    """PyTorch has no default type for one thread, so the caller's is put back afterwards."""
    with _DEFAULT_TYPE, torch.inference_mode(False), torch.enable_grad():
        default = torch.get_default_dtype()
        torch.set_default_dtype(torch.float64)
        try:
            yield
        finally:
            torch.set_default_dtype(default)


def _derivatives(number: Any, inputs: list[Any], **options: bool) -> Any:
    """Those of one number, with zeros where it does not depend on an input."""
    if not number.requires_grad:
        return [torch.zeros_like(each) for each in inputs]
    return torch.autograd.grad(number, inputs, materialize_grads=True, retain_graph=True, **options)


class Expander:
    """One callable, for points of one shape."""

    degree = math.inf

    def __init__(self, f: Callable[[Any], Any], x: Array, name: str) -> None:
        self._f, self._name = f, name

    def _value(self, x: Any) -> Any:
        with _Watch(self._name):
            value = self._f(x.clone())
        parts = value if isinstance(value, list | tuple) else [value]
        tensors = [torch.as_tensor(part) for part in parts]
        if any(part.is_complex() for part in tensors):
            raise InputError(f"{self._name} must return real numbers, but returned complex ones.")
        return (torch.stack(tensors) if parts is value else tensors[0]).double()

    def __call__(self, x: Array, weights: Array | None, directions: Array) -> list[Any]:
        with _in_double():
            point = torch.tensor(x.ravel(), requires_grad=True)
            value = self._value(point.reshape(x.shape))
            if weights is None and not len(directions):
                return [value.detach().numpy(), None, [], []]
            seed = np.full(value.numel(), 1.0 if weights is None else weights)
            inputs = [torch.tensor(seed, requires_grad=True), point]
            total = inputs[0] @ value.ravel()
            (gradient,) = _derivatives(total, [point], create_graph=len(directions) > 0)
            # The gradient is linear in the weights, and its derivative in them is the Jacobian.
            wanted = inputs[:1] if weights is None else inputs
            along = [_derivatives(gradient @ v, wanted) for v in torch.tensor(directions)]
        slopes, curvatures = ([each[k].detach().numpy() for each in along] for k in (0, -1))
        return [value.detach().numpy(), gradient.detach().numpy(), slopes, curvatures]
