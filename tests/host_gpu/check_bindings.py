"""Run as a script with the name of real TensorRT bindings: prints what the stand-in has and they lack."""

import enum
import importlib
import inspect
import re
import runpy
import sys
from pathlib import Path


def overloads(method):
    """Each (name, type, has a default) list in a pybind11 docstring, without `self`."""
    for parameters in re.findall(r"^(?:\d+\. )?\w+\((self: .*)\) -> ", method.__doc__, re.MULTILINE):
        fields = [field.partition(": ") for field in re.split(r", (?=\w+: )", parameters)[1:]]
        yield [(name, kind, " = " in kind) for name, _, kind in fields]


def accepts(overload, ours):
    pairs = list(zip(overload, ours, strict=False))
    named = all(name == parameter.name for (name, _, _), parameter in pairs)
    typed = all(
        parameter.annotation is parameter.empty or parameter.annotation.__name__ in kind.lower()
        for (_, kind, _), parameter in pairs
    )
    return len(pairs) == len(ours) and named and typed and all(optional for _, _, optional in overload[len(ours) :])


def main():
    real = importlib.import_module(sys.argv[1])
    checked = 0
    for name, ours in runpy.run_path(str(Path(__file__).parent / "site" / "tensorrt.py")).items():
        if not inspect.isclass(ours):
            continue
        members = ours.__members__ if issubclass(ours, enum.Enum) else vars(ours)
        for member, value in members.items():
            if member.startswith("_") and member != "__init__":
                continue
            checked += 1
            theirs = getattr(getattr(real, name, None), member, None)
            if theirs is None:
                print(f"missing: {name}.{member}")
            elif inspect.isfunction(value):
                parameters = list(inspect.signature(value).parameters.values())[1:]
                if not any(accepts(overload, parameters) for overload in overloads(theirs)):
                    print(f"different: {name}.{member}: {list(overloads(theirs))}")
    print(f"checked {checked} in {real.__version__}")


if __name__ == "__main__":
    main()
