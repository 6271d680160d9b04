"""`branchwise explore`: a page on which to try other mixes and glide paths, on a run's own paths."""
