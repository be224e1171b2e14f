"""The ways in which a life test is run and observed."""
