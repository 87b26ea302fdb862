"""`--cache`, `--incremental` and `--since`: reusing the results of an earlier run."""
