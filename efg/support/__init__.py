"""Utilities for both packages: errors, argument checks, imports and writes."""
