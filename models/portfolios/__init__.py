"""Portfolio models: coefficients and a Pyomo model of one path."""
