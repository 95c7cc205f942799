"""Bounds on a Markov game. Against one player's fixed play, the other faces a decision process."""

from efg.model.play import Play
from nbsolve.certify.markov.certifier import MarkovCertifier, MarkovIncumbent

__all__ = ["MarkovCertifier", "MarkovIncumbent", "Play"]
