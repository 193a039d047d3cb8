"""The funding problem and its constraints, and the year of a plan with a file for each of its steps."""
