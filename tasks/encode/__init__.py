"""Encode: which rows of each shard hold each item."""
