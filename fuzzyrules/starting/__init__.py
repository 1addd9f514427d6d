"""The command init: a first TOML file for a source."""
