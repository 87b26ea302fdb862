"""Observes DataFrames column by column, on behalf of the probe for values."""
