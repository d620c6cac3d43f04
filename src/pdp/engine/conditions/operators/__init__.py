"""The operators that a condition may use. `table` lists them all."""
