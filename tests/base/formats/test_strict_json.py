import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdp.base.errors import BadInput
from pdp.base.formats import strict_json

VALUES = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", "[[{", 1.5, True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab["), inner),
)


def depth_of(value):
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


@given(VALUES)
def test_the_depth_limit_is_exact(value):
    text, depth = json.dumps(value).encode(), depth_of(value)
    assert strict_json.parse(text, depth) == value
    if depth:
        with pytest.raises(BadInput, match="nested deeper"):
            strict_json.parse(text, depth - 1)
