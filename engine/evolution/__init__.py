"""Evolution: variation, selection, and one dynamic generation."""
