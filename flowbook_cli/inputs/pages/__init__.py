"""Notebooks that are kept as text: jupytext's scripts and Markdown, MyST and Quarto."""
