"""Tune the best fixed mix and the best glide path, on a reduced form of the fund that gives exact gradients."""
