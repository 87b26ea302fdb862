"""State that belongs to the whole process."""
