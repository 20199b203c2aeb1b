"""Priors on the clusters' means."""
