"""The match stage: finding the works of references that have no valid identifier.

`rules` says when a reference and a work agree. `join` brings the two together, in any order.
"""
