"""The optimal spread period: a cone program, or a search by simulation."""
