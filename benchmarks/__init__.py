"""Measurements of dyfor. Each is run from the checkout as `python -m benchmarks.NAME`."""
