"""Tables of rates by age and service, mortality, and annuities."""
