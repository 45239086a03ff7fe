import pytest

import hvi_framework as hvi


@pytest.fixture
def game():
    return hvi.make_problem("zero-sum-game")
