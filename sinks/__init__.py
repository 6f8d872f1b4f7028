"""Events in, answers out: the citation store, exports, change feed and lookup."""
