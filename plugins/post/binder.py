"""Binder's (1978) loss: the share of ordered pairs of rows on which two partitions differ."""

from ._loss import LeastLoss


class Binder(LeastLoss):
    """The partition of least expected Binder loss, and its credible ball."""

    name = "binder"
