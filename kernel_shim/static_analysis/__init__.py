"""Analyses code without running it: Python's bytecode and syntax trees, and SQL."""
