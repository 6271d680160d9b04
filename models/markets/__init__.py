"""Data processes and their fits to history."""
