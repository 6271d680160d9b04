"""Where the table stands in a file, and what else the file holds."""
