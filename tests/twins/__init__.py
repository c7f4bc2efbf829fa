"""Slow, obvious versions of the engine's parts, which share no code with it."""
