"""The ladder: a sequence of convex problems."""
