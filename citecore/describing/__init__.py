"""Reading what a record says of its own work, from either registry.

Every field is read leniently, and cut to a length, so that no record makes a large description.
"""
