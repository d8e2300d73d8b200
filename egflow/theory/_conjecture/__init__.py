"""Trying a claim of the user's own on the cases of `verify`."""
