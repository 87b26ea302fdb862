"""Did a value change, and how to put it back."""
