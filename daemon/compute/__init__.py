"""Computes the series' readings, on threads or in worker processes.

`scheduler` decides which series runs next, and where. `series` holds a series' stored state, which
never leaves this process. `live` holds its forecaster, which `cache` keeps between readings, and
which may be in a worker process: `pool` starts those, `dispatcher` sends them batches, and `worker`
is what they run.
"""
