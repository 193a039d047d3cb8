"""Cash flows and discount rates to liabilities."""
