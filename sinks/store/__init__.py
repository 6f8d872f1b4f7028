"""The citation store: writing one partition, finding the current copies, and reading them."""
