"""The steps around the iterations: naming and opening a run folder, its trees, its warnings and its result."""
