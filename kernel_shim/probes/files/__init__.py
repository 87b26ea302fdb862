"""Files: what a cell read and wrote, and the evidence that lets its changes be undone."""
