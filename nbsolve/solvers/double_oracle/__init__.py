"""The sequence-form double oracle method, which is a stage of `auto`.

An equilibrium of a large game usually plays few of its sequences. The method solves a *restricted
game* of some selected sequences, computes best responses to that solution in the whole game, and
adds their sequences to the selection. The bounds are always those of the whole game.

The source is Bošanský, Kiekintveld, Lisý and Pěchouček, "An Exact Double-Oracle Algorithm for
Zero-Sum Extensive-Form Games with Imperfect Information". Unlike theirs, the restricted game here
has an action at every infoset that a selected sequence leads to, so it needs no temporary leaves,
and it is solved only as accurately as the whole game's gap warrants.

    selection.py    which sequences are selected, and how best responses change them
    restricted.py   the restricted game, as an ordinary `Problem`
    regret.py       the method with regret matching as the solver of the restricted game
    interior.py     the method with the interior-point method as that solver
"""
