"""Results as files, a page and a table for the terminal."""
