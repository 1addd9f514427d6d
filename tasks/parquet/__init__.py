"""Parquet to and from dictionary codes, where the libraries take longer than mining does."""
