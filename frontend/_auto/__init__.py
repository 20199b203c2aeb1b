"""The default model, and the short fits of rival models that it rests on."""

from ._choose import Choice, choose, outline, usual_length
from ._rivals import fit_rivals

__all__ = ["Choice", "choose", "fit_rivals", "outline", "usual_length"]
