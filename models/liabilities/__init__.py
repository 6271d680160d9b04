"""A scheme's benefits, their valuation, and how they roll forward from one date to the next."""
