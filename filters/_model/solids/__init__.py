"""Solid bodies, and the obstacles that they keep clear of."""
