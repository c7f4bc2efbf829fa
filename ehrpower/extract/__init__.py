"""From a baseline table to validated cells."""
