"""The frozen description of a study, and its TOML form."""
