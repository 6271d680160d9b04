"""Reading and writing SMPS files."""
