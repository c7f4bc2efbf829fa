"""Matching many points by their distances: into the best pairs, or into close larger sets."""
