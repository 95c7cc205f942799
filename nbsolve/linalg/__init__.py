"""Factorisations and pivoting, on plain matrices."""
