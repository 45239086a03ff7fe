import pytest


@pytest.fixture(params=["jax", "torch"])
def library(request):
    """Each library of derivatives in turn. PyTorch is not part of the development install."""
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def xp(library):
    """Its module of array functions."""
    return pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[library])
