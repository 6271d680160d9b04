"""How a step is named by all that it depends on, and so done only once."""
