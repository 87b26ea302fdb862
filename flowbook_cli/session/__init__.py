"""nbclient drives the shim kernel through a list of operations."""
