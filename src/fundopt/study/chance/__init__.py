"""A chance study: its keys, its run and its tables."""
