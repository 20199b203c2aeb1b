"""All that serves only what earlier releases stored. No other folder knows the older formats."""

from ._checkpoints import Legacy
from ._fits import older_contents

__all__ = ["Legacy", "older_contents"]
