"""What a case is: its schema, its standard form and the checks on it."""
