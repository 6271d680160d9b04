"""The reasons for the advice, from the value function: limits, unheld assets, ranges and assumptions."""
