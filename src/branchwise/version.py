"""The version, as run folders and the command line report it."""

__version__ = "0.3.0"
