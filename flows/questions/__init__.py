"""A trustee's four questions. Each has a function to ask it, and the order of the steps that answer it."""
