"""The least that may be paid: the step of the year, and the account that each law keeps for it."""
