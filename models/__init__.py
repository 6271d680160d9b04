"""The study, and the markets and portfolio models that it can name."""
