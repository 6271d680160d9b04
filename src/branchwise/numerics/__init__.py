"""Array types, index arithmetic and threads."""
