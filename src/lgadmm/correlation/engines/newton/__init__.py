"""Newton's method on the dual: for equality constraints, and bounds of which few bind."""
