"""A stored run's rules, put to use: as a page, as a file, on new rows."""
