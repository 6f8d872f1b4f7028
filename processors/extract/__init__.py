"""The extract stage: from versions of works to the citations that each adds and retracts.

`citing` reads one record, by way of `fast_lane` and `mining`. `stage` compares it with the table.
"""
