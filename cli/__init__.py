"""The dyfor command."""
