"""How good the advice is, measured on out-of-sample paths."""
