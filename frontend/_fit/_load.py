"""A stored fit of any format, as a `Fit`."""

import os

from factormix._older import older_contents
from factormix._results import opened, stored_rowless
from factormix._views import Fit, RowlessFit
from factormix.core.engine import one_blas_thread


@one_blas_thread()
def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote. No code is run.

    Summaries and new rows need no plugin, except that of a column's type, and a membership part
    that gives new rows their prior. A fit that was saved with ``rows=False`` predicts new rows,
    and refuses what needs its own.
    """
    with opened(path) as stored:
        if not stored.has_rows:
            return RowlessFit(stored_rowless(stored))
        contents = older_contents(stored) if stored.is_older else stored.contents()
    return Fit(contents.clustering, contents.doubts, contents.reasons)
