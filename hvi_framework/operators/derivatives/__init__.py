"""Derivatives of callables that are written in JAX or PyTorch."""
