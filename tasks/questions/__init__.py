"""The steps of a backtest, a frontier, a stress and a comparison."""
