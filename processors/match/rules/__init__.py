"""When a reference and a work agree. All of it is pure.

`clues` reads a reference, with `parts`, `urls` and `isbns`; `targets` reads a work. `keys` says
which pairs meet, with `layout` and `numbers`. `evidence` compares a pair over a `passage`, with
`titles`, `wording`, `authors`, `venues` and `imprints`. `weights` makes a score of that, and
`decision` chooses among the works that a reference has met.
"""
