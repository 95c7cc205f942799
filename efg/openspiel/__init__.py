"""Load OpenSpiel's games, and exchange policies with it.

The modules, each of which imports only those below it:

- `games`, `markov` and `poker` load a game.
- `origin` has the sources, through which all other code reaches OpenSpiel.
- `tree_conversion` and `markov_conversion` run the walks. `policy`, `tabular`, `markov_policy` and
  `tensors` translate policies.
- `naming`, `parameters` and `stored` check game strings. `records` has the sources' data.
"""
