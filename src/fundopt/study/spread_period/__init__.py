"""A study of the spread period: its keys, its run and its rows."""
