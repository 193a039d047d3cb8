"""The minimum contribution of a US single-employer plan: section 430 of the Internal Revenue Code."""
