"""Which cases of a test are left to `make test-long`."""

import pytest


def quick_only(cases, *quick):
    """The cases, all marked slow but these."""
    assert set(quick) <= set(cases)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
