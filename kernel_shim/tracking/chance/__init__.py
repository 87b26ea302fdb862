"""Entropy and the clock: which lines take them, and where their values flow."""
