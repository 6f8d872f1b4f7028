"""When a reference and a work agree. All of it is pure.

`clues` reads a reference and `targets` a work. `keys` says which pairs meet, with `layout` and
`urls`. `evidence` compares a pair, with `titles`, `numbers` and `imprints`. `decision` chooses
among the works that a reference has met.
"""
