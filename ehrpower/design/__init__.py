"""Which clusters are treated, and when."""
