"""All that users may rely on, by introspection. `python -m tests.surface` prints it."""

import argparse
import ast
import inspect
import re

import hpcnegf
from hpcnegf.cli.main import COMMANDS, make_parser
from hpcnegf.inputs.schema import TASKS
from hpcnegf.nessi.files.stored_function import StoredFunction
from tests.launching import ROOT

MODULES = {"": hpcnegf, "steady.": hpcnegf.steady, "nessi.": hpcnegf.nessi}
# Users get these from the package, so their constructors are free to change.
NOT_CONSTRUCTED = (
    *("Evolution", "Lattice", "State", "Stopped", "System"),
    *("steady.SteadyState", "nessi.read(function)"),
)
_OPERATOR = re.compile(r"__(r?(add|sub|mul|truediv)|neg|call|contains|iter|[gs]etitem)__")


def exported():
    found = {
        prefix + name: getattr(module, name)
        for prefix, module in MODULES.items()
        for name in module.__all__
    }
    return found | {"nessi.read(function)": StoredFunction}


def members(kind):
    """The public names of a class and of its instances, less those of its public bases."""
    bases = [b for b in kind.__mro__[1:] if _is_exported(b)]
    names = _all_members(kind).difference(*map(_all_members, bases))
    return sorted(name for name in names if name[0] != "_" or _OPERATOR.fullmatch(name))


def _is_exported(kind):
    return any(kind is value for value in exported().values())


def _all_members(kind):
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("hpcnegf"):
            names |= {name for name, v in vars(base).items() if v is not None}
            names |= {*inspect.get_annotations(base), *_assigned(base)}
    return names


def _assigned(kind):
    for node in ast.walk(ast.parse(inspect.getsource(kind))):
        is_stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_stored and getattr(node.value, "id", None) == "self":
            yield node.attr


def signatures():
    """Each name with its signature, or with None if it is not called."""
    found = {}
    for name, value in exported().items():
        is_class = inspect.isclass(value)
        is_built = is_class and name not in NOT_CONSTRUCTED and not issubclass(value, BaseException)
        found[name] = _signature(value) if is_built or inspect.isfunction(value) else None
        for member in members(value) if is_class else ():
            method = getattr(value, member, None)
            is_called = inspect.isfunction(method) or inspect.ismethod(method)
            is_named = member == "__call__" or member[0] != "_"  # operands have no names
            found[f"{name}.{member}"] = _signature(method) if is_called and is_named else None
    return found


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return inspect.Signature(bare)


def options():
    """Each command with each of its arguments."""
    for command in COMMANDS:
        actions = make_parser(command)._actions
        (commands,) = (a for a in actions if isinstance(a, argparse._SubParsersAction))
        for action in commands.choices[command]._actions:
            if action.dest != "help":
                yield command, action


def input_keys():
    """Each task with each of its input keys and the key's option."""
    for task, sections in TASKS.items():
        for section in sections.values():
            yield from ((task, one.key, one) for one in section.options.values())


def variables():
    sources = "".join(path.read_text() for path in (ROOT / "hpcnegf").rglob("*.py"))
    return sorted(set(re.findall(r"\bHPCNEGF_[A-Z_]+", sources)))


def lines():
    public = exported()
    for name, signature in signatures().items():
        kind = public.get(name)
        bases = kind.__mro__[1:] if inspect.isclass(kind) else ()
        shown = [b for b in bases if _is_exported(b) or issubclass(b, BaseException)]
        yield f"{name}{signature or ''}" + (f": {shown[0].__name__}" if shown else "")
    for command, action in options():
        choices = f" {{{', '.join(action.choices)}}}" if action.choices else ""
        yield f"hpcnegf {command} {', '.join(action.option_strings) or action.metavar}{choices}"
    for task, key, entry in input_keys():
        words = getattr(entry.in_file or entry.rule, "words", ())
        default = "" if entry.is_required else f" = {entry.default!r}"
        yield f"[{task}] {key}{default}" + (f" {{{', '.join(words)}}}" if words else "")
    yield from (f"${name}" for name in variables())


if __name__ == "__main__":
    print(*lines(), sep="\n")
