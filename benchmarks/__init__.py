"""fuzzyrules beside other miners, and beside itself. docs/performance.md gives the method."""
