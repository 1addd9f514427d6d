"""Readers of text files: delimited text, JSON, ARFF and baskets."""
