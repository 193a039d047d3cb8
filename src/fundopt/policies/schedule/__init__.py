"""The schedule: convex under `cvar`."""
