"""`flowbook fix`: repairs, and the trial runs that prove them."""
