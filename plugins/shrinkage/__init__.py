"""Priors on loadings matrices."""
