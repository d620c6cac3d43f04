"""Everything that speaks HTTP: the connections, the API and the console."""
