"""Bounds on a problem whose tree cannot be written out: `branchwise solve --sample`."""
