"""Convex sets and the priors they are built from."""
