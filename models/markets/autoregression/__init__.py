"""The vector autoregression, of which the lognormal market is order 0, and its fit to history."""
