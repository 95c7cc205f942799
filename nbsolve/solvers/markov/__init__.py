"""Solvers for Markov games. Each solves a matrix game, the stage game, in every state."""
