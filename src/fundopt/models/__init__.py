"""The optimisation models."""
