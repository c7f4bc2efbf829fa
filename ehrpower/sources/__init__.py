"""The sources of a baseline table: files, an OMOP CDM, a warehouse and the demo."""
