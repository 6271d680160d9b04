"""How good the advice is, measured on fresh paths."""
