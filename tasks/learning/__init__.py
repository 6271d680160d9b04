"""The steps that learn the value function: forward passes, backward passes, and their result."""
