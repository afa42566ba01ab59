"""From what the user passes to checked observations and options."""
