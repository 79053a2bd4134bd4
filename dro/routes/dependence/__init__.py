"""Known marginals."""
