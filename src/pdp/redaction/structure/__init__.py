"""Reads what the structure of data says about each value in it.

`labels` gives a key its meaning, and `trees` walks JSON-like data to label each value. The other
modules turn one format of text into such data: JSON, tables, XML and HTML, and `key: value` pairs.
"""
