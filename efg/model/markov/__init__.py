"""Zero-sum Markov (stochastic) games, stored as a graph of states instead of a game tree."""
