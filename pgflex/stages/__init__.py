"""What surrounds any method: last resorts, the bound, prices and batteries."""
