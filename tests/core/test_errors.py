"""How messages spell things."""

import pytest

from factormix.core.engine import percent


@pytest.mark.parametrize(
    ("share", "decimals", "text"),
    [
        (0.998, 0, "99%"),
        (1.0, 0, "100%"),
        (0.0, 0, "0%"),
        (0.004, 0, "under 1%"),
        (0.004, 1, "0.4%"),
        (0.00001, 2, "under 0.01%"),
        (0.99999, 1, "99.9%"),
    ],
)
def test_nearly_all_is_not_all(share, decimals, text):
    assert percent(share, decimals) == text
