"""Pictures, on matplotlib axes. matplotlib is imported only when one is drawn."""
