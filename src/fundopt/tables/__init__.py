"""Users' tables to numbers. No other code reads them."""
