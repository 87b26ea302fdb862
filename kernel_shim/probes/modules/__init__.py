"""Observes the state that modules hold: their attributes, their files and their set-up."""
