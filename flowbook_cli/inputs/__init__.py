"""Notebooks, histories and configuration, read into operations and settings."""
