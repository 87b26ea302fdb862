"""Stores the result of a slow cell, and loads it in a later run whose inputs are the same."""
