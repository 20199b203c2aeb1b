"""`inspect`, as users call it."""

import warnings
from typing import TYPE_CHECKING, Any

from factormix._input import inspect_data
from factormix._work import Crew
from factormix.core import FactormixWarning

if TYPE_CHECKING:
    import pandas as pd


def inspect(data: Any, **reading: Any) -> "pd.DataFrame":
    """How `fit` would read each column, with no fit.

    Parameters
    ----------
    data, **reading
        As for `fit`.

    Returns
    -------
    DataFrame
        Indexed by column, with its ``role``, the ``type`` that the default model gives it, its
        ``levels`` in order if it has few, how many cells are ``missing``, and the ``reason``. A
        column that `fit` would refuse has the role ``refused``.
    """
    with Crew().at_work():
        frame, table = inspect_data(data, reading)
    for doubt in table.doubts:
        warnings.warn(doubt, FactormixWarning, stacklevel=2)
    return frame
