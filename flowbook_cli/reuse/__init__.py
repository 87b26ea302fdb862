"""`--cache`, `--incremental` and `--since`: what an earlier run still tells."""
