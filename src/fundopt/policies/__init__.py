"""The kinds of policy. Each has its keys, what it decides, its table, and the way in which it is fitted."""
