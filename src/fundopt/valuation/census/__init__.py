"""A membership file to liabilities, by any cost method."""
