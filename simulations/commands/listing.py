"""stpde methods: the methods and studies that the benchmark would find."""

import inspect
from argparse import Namespace
from itertools import compress

from competitors import Method
from simulations.catalogue import Catalogue
from simulations.run import outside


def run(options: Namespace) -> None:
    known = Catalogue(options.plugin)
    methods = [[name, _kinds(it), _about(it)] for name, it in known.methods.items()]
    studies = [
        [name, "space-time" if it.has_time else "space", it.description]
        for name, it in known.studies.items()
    ]
    rows = [["METHOD", "ENTERS", ""], *methods, ["", "", ""], ["STUDY", "KIND", ""], *studies]
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, kind, about in rows:
        print(f"{name:{first}}  {kind:{second}}  {about}".rstrip())


def _kinds(method: type[Method]) -> str:
    kinds = compress(["space", "space-time"], [method.in_space, method.in_space_time])
    return ", ".join(kinds) + "".join(f" with {need}" for need in method.needs)


def _about(method: type[Method]) -> str:
    own = (base.__doc__ for base in method.__mro__[: method.__mro__.index(Method)])
    line = inspect.cleandoc(next(filter(None, own), "")).partition("\n")[0]
    if software := outside.of_method(method).software:
        line += f" ({software})"
    return f"Opt-in. {line}" if method.opt_in else line
