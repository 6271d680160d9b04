"""The paper's market, after Brennan, Schwartz and Lagnado, and its fit to history."""
