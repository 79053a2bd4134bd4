"""One divergence ball, whatever its baseline."""
