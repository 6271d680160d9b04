"""Solve a batch of one-date problems directly: a few linear rows, and a smooth concave value for each child."""
