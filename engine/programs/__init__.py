"""Programs: their representation, primitives, evaluation and formulas."""
