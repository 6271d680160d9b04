"""The baselines: simple strategies that the policy is compared with, under its own costs and limits."""
