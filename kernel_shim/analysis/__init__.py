"""The analysis passes turn a cell's trace into its effects. They are pure, and need no kernel."""
