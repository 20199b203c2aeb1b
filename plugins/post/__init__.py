"""Summaries of the stored draws."""
