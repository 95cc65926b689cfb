"""Typed settings, and the profiles that give the model's their values."""
