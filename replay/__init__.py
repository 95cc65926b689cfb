"""Backtests of historical files on the same engine as the daemon."""
