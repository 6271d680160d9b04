"""Markets and funds as Python objects, which take pandas objects and become the sections of a study."""
