"""A regular package, or the stray `tests` that some wheels install would be imported instead."""
