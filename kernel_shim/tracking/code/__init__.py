"""What a statement's code says, before it runs."""
