"""The daemon with no broker: JSON Lines in and out, and state in SQLite."""
