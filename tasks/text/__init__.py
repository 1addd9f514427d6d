"""Printing and parsing items, rules and notes."""
