"""Other databases, reached through SQLAlchemy: rows come from them, and results go to them."""
