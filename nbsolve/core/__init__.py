"""Timing and interrupting a run. This package does not depend on games or results."""
