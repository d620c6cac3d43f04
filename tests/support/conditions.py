"""Short ways to write a rule's condition."""


def var(path):
    return {"var": path}


def var_is(path, value):
    return {"==": [var(path), value]}


def tool_is(name):
    return var_is("tool", name)
