"""The benchmarks whose method and figures are in docs/explanation/performance.md."""
