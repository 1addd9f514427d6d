"""Publish: the files that a run hands to its user."""
