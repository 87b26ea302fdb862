"""FlowBook checks that a notebook's outputs follow from its code. `flowbook_cli.api` is the API."""

__version__ = "0.1.0"
