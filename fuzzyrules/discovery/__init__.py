"""The commands discover and init, which choose settings for a table."""
