"""The variation of information (Meila 2007) as the loss."""

from ._loss import LeastLoss


class VariationOfInformation(LeastLoss):
    """The partition of least expected variation of information, and its credible ball."""

    name = "vi"
    usual = True
