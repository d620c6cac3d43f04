"""A script that prints, as JSON, the commands, settings and client names of the `pdp` it imports.

It runs on every release and on today's code. So if one of these modules moves, try both places.
"""

import inspect
import json

import typer.main

import pdp.client
import pdp.client.web
from pdp.cli import app
from pdp.settings import VARIABLES, Settings


def commands(command, name):
    options = {}
    for position, option in enumerate(command.params):
        is_flag = option.param_type_name == "option"
        facts = {
            "required": option.required,
            "default": repr(option.default),
            "variable": option.envvar,
            "repeats": option.multiple,
        }
        for spelling in (*option.opts, *option.secondary_opts) if is_flag else [f"#{position}"]:
            options[spelling] = facts
    found = {name: options}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def parameters(function):
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        is_rest = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        facts = {"required": parameter.default is parameter.empty and not is_rest}
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            facts["position"] = position
        found[parameter.kind.name if is_rest else parameter.name] = facts
    return found


def names(module):
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found[f"{module.__name__}.{name}"] = parameters(thing)
        for member in dir(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                value = getattr(thing, member)
                kind = " (async)" if inspect.iscoroutinefunction(value) else ""
                arguments = parameters(value) if inspect.isfunction(value) else {}
                found[f"{module.__name__}.{name}.{member}{kind}"] = arguments
    return found


if __name__ == "__main__":
    settings = {
        VARIABLES[name]: {"required": field.is_required()}
        for name, field in Settings.model_fields.items()
    }
    described = {
        "commands": commands(typer.main.get_command(app), "pdp"),
        "settings": {"environment": settings},
        "client": names(pdp.client) | names(pdp.client.web),
    }
    print(json.dumps(described))
