"""Observes the tables of databases."""
