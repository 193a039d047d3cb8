"""A funding study: its keys, its run and its tables."""
