"""Runs the sampling and injection SQL."""
