"""Comparing finished runs: the nightly checks, notable changes and diff."""
