"""Planning the missing work and doing it."""
