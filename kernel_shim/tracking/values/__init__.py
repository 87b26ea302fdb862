"""Changes in place to what variables hold."""
