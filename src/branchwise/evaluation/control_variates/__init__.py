"""Control variates, which narrow the intervals of out-of-sample means without moving them."""
