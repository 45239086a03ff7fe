"""Property tests that allow a refusal, which a reader that refuses everything must not pass."""

from hypothesis import given, settings
from hypothesis import strategies as st

import hvi_framework as hvi


def share_accepted(check, *strategies, examples):
    """The share of drawn examples on which ``check`` ends without an `InputError`."""
    outcomes = []

    @settings(max_examples=examples)
    @given(st.tuples(*strategies))
    def run(arguments):
        try:
            check(*arguments)
        except hvi.InputError:
            outcomes.append(False)
        else:
            outcomes.append(True)

    run()
    return sum(outcomes) / len(outcomes)
