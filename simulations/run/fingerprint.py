"""A hash of the code that some definition uses, since Snakemake sees no edit to a module.

Imports are followed without running them. Comments, layout and the classes that nothing uses do
not count. Of another project's package, only the version counts.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import packages_distributions, version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import NamedTuple

OURS = {"stpde", "competitors", "simulations"}


class Use(NamedTuple):
    """One name of a module, or with None all of it."""

    module: str
    file: Path
    name: str | None = None


class Fingerprints:
    """Each file is read once, so make a new object to see an edit."""

    def __init__(self) -> None:
        self._statements = cache(lambda file: ast.parse(file.read_bytes()).body)
        self._visit = cache(self._uses_of)
        self._dump = cache(ast.dump)
        self.packages: dict[str, str] = {}  # the versions met so far

    def of(self, module: str, name: str | None = None, ignoring: Iterable[str] = ()) -> str:
        """The hash of a module or of one of its classes, leaving out some other modules."""
        top, ignored = module.partition(".")[0], set(ignoring)
        file = getattr(sys.modules.get(module), "__file__", None) or _file_of(module)
        pending, seen, texts = [Use(module, Path(str(file)), name)], set(), set()
        while pending:
            use = pending.pop()
            if use in seen or use.module in ignored:
                continue
            seen.add(use)
            if versions := self._installed(use, top):
                self.packages |= versions
                texts.add(repr(versions))
            elif use.file.suffix == ".py":
                digest, more = self._visit(use)
                texts.add(digest)
                pending += more
        return digest_of(*sorted(texts))

    def _installed(self, use: Use, own: str) -> dict[str, str]:
        top = use.module.partition(".")[0]
        if top in OURS | {own} or not {"site-packages", "dist-packages"} & set(use.file.parts):
            return {}
        return _versions(top)

    def _uses_of(self, use: Use) -> tuple[str, list[Use]]:
        statements = self._statements(use.file)
        if use.name and use.file.name == "__init__.py":
            if inner := _file_of(f"{use.module}.{use.name}"):
                return "", [Use(f"{use.module}.{use.name}", inner)]
            # A package that only hands a name on does not bring its other imports with it.
            if passed_on := list(_imports(statements, use, only=use.name)):
                return "", passed_on
        kept = statements if use.name is None else _without_unused_classes(statements, use.name)
        return digest_of(*map(self._dump, kept)), list(_imports(kept, use))


def digest_of(*parts: str | bytes) -> str:
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()[:16]


def _without_unused_classes(statements: list[ast.stmt], name: str) -> list[ast.stmt]:
    unused = {node.name for node in statements if isinstance(node, ast.ClassDef)}
    if name not in unused | {getattr(node, "name", None) for node in statements}:
        return statements
    mentioned = {name}
    while True:
        unused -= mentioned
        kept = [node for node in statements if getattr(node, "name", None) not in unused]
        mentioned = {word for node in kept for word in _names(node)}
        if not mentioned & unused:
            return kept


@cache
def _names(statement: ast.stmt) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


@cache
def _import_nodes(statement: ast.stmt) -> list[ast.Import | ast.ImportFrom]:
    return [node for node in ast.walk(statement) if isinstance(node, ast.Import | ast.ImportFrom)]


def _imports(statements: list[ast.stmt], within: Use, only: str | None = None) -> Iterator[Use]:
    """What the statements import, at any depth; or just what they import under one name."""
    is_package = within.file.name == "__init__.py"
    package = within.module if is_package else within.module.rpartition(".")[0]
    for node in (node for statement in statements for node in _import_nodes(statement)):
        for alias in node.names:
            module, name = alias.name, None
            if isinstance(node, ast.ImportFrom):
                if node.level and not package:
                    continue
                module = resolve_name("." * node.level + (node.module or ""), package)
                name = None if alias.name == "*" else alias.name
            if only not in (None, alias.asname or alias.name):
                continue
            if name and (inner := _file_of(f"{module}.{name}")):
                yield Use(f"{module}.{name}", inner)
            elif file := _file_of(module):
                yield Use(module, file, name)


def _file_of(module: str) -> Path | None:
    """Where the module lies, if it is installed and is not Python's own."""
    top, *inner = module.split(".")
    if top in sys.stdlib_module_names or top == "__main__" or not (spec := find_spec(top)):
        return None
    if not inner:
        return Path(spec.origin) if spec.origin else None
    for folder in spec.submodule_search_locations or []:
        place = Path(folder, *inner)
        for file in [place / "__init__.py", place.with_suffix(".py")]:
            # Some file systems would take the class Mesh for the module mesh.
            if file.is_file() and inner[-1] in {entry.stem for entry in place.parent.iterdir()}:
                return file
    return None


@cache
def _versions(package: str) -> dict[str, str]:
    names = sorted(set(_distributions().get(package, [])))
    return {name: version(name) for name in names}


_distributions = cache(packages_distributions)
