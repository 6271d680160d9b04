"""The steps that test the advice: on out-of-sample paths, against baselines, and on other seeds."""
