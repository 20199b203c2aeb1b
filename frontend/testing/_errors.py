"""The kit's error."""


class CheckError(AssertionError):
    """A part failed a check. The message names the step, the variable and a case."""
