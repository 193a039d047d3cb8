"""The tree: one LP."""
