"""Priors on the noise precisions."""
