"""The set walk: the sequence form of rules with private fields, without visiting each history.

A *shared history* is a sequence of values of the shared fields. A player's rules read only those
and the player's own private fields. So the histories that lead to one shared history are the
Cartesian product of three *sets*: one for each player, and one for public chance. A *member* of a
player's set is a sequence with the private fields and the chance probability that go with it. The
walk visits each shared history once, at a cost of the sum of its sets' sizes and not their product.
This generalises the public tree of Johanson, Waugh, Bowling and Zinkevich, "Accelerating best
response calculation in large extensive games" (2011), to a shared state that need not be public.

A terminal shared history adds a rank-one *block* to the payoff matrix, so `A = U C Vᵀ`. Each
column of `U` or `V` is a set, and `C` has one entry for each block.

- `stack`: the arrays in which a traversal keeps its sets.
- `expansion`: compiled code that turns the mover's set into one set for each child.
- `traversal`: the depth-first kernel. A *visitor* supplies the functions of `hooks`.
- `scan`: the visitor that finds the infosets, and fills a `buffer` with the sets and blocks.
- `assembly`: the factors, from all threads' buffers.
- `payoff`: the `PayoffMatrix` that multiplies by the factors.
- `counting`, `index`: where the factors would not fit, number the infosets and store nothing else.
- `walked`: the `PayoffMatrix` that then walks the sets again for each product.
"""
