"""Factorisations for the second-order methods. Nothing here knows about games."""
