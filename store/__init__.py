"""The content-addressed Parquet store."""
