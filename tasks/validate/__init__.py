"""Validate: clean the cells, hold them to their contracts, and profile each column."""
