"""Priors on labels that differ from row to row."""
