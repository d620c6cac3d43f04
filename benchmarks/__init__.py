"""`make bench`. docs/operation/performance.md gives the method and the current figures."""
