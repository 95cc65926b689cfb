"""The service: observations in, forecasts out, exactly once."""
