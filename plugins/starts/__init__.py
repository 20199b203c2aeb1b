"""Ways to choose a chain's first partition."""
