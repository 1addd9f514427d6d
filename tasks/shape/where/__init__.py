"""The setting `where`: a SQL condition that sqlglot parses and Polars evaluates."""
