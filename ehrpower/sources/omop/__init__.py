"""From an OMOP Common Data Model, version 5.3 or 5.4, to a baseline table."""
