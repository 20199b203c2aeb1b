"""Priors on the factors' scores."""
