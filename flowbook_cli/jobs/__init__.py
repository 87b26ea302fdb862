"""The work on one notebook or history, and on many at once."""
