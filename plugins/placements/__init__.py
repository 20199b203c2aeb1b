"""Where the mixture lives."""
