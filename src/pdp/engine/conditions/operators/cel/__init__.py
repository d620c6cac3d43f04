"""The operators whose names start with `cel.`. Each means what its namesake means in CEL.

The CEL compiler writes one wherever the classic operator would give another answer. They convert
nothing, so a wrong type is an error. As everywhere, null is an absent value: an operator that meets
one sets `state.met_absent_value`, and answers as if the value were empty or zero.
"""
