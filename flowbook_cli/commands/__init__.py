"""A module for each command: parse, call, map to an exit code."""
