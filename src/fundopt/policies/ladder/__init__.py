"""The ladder: for each year and funded ratio, what to pay and what to hold."""
