"""Talks to other databases, through SQLAlchemy."""
