"""Trying a claim of the user's own: drawing cases, searching near the worst, and shrinking."""
