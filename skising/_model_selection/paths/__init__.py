"""Paths of penalties, and the choice among them."""
