"""Verdicts and saved outputs, turned into findings."""
