"""Holds the working tree to the answers of the release. Start with `__main__.py`."""
