"""Global variables, and IPython's own."""
