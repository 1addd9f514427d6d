"""Pandera schemas, settings and errors."""
