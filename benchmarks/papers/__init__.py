"""The experiments of the papers that dyfor follows. docs/papers.md has the method and results."""
