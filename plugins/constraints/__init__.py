"""Patterns of tied parameters."""
