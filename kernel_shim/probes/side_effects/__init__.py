"""Notices, and on request refuses, what no journal can undo: requests, server writes and installs."""
