"""Compiles a condition that is written in CEL to JSON Logic, which is all that the engine runs.

    compile_text('tool == "refund" && args.amount <= 100').logic
    # {"and": [{"===": [{"var": "tool"}, "refund"]}, {"cel.<=": [{"var": "args.amount"}, 100]}]}

`grammar` parses the text to the tree of `syntax`, and `translator` checks the tree's types and
writes the JSON Logic. docs/reference/conditions.md describes the language for its authors.
"""

from pdp.engine.cel.compiler import Compiled, compile_text
from pdp.engine.cel.literals import as_literal, has_comment
from pdp.engine.cel.syntax import MAX_LENGTH, Span
from pdp.engine.cel.types import Type

__all__ = ["MAX_LENGTH", "Compiled", "Span", "Type", "as_literal", "compile_text", "has_comment"]
