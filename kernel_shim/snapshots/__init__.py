"""Tells whether a value changed, and puts it back."""
