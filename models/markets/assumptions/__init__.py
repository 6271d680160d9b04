"""The market of capital market assumptions, with a file for each of its risk factors."""
