"""Observes clocks and entropy, which make an output vary from run to run."""
