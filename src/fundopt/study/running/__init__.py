"""Running studies: here or on an executor, and going on after an interruption."""
