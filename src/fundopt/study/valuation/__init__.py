"""A valuation study, and cost methods through the years."""
