"""Imports point one way, and make no circle."""

import ast
import graphlib

from .helpers import ROOT

# A folder may import those before it, and the loose files of the folders that it lies in.
LAYERS = [
    "lgadmm_kernels",
    "lgadmm.runtime",
    "lgadmm.linalg",
    "lgadmm.iteration",
    "lgadmm.functions",
    "lgadmm.splitting.model",
    "lgadmm.splitting.prepare",
    "lgadmm.splitting.schemes",
    "lgadmm.splitting.verdict",
    "lgadmm.splitting.remote",
    "lgadmm.correlation.problem",
    "lgadmm.correlation.validity",
    "lgadmm.correlation.sensitivity",
    "lgadmm.correlation.report",
    "lgadmm.correlation.engines",
    "lgadmm.correlation.many",
    "lgadmm.correlation.ranges",
    "lgadmm.correlation.sparse",
    "lgadmm.files.formats",
    "lgadmm.files.finding",
    "lgadmm.files.meaning",
    "lgadmm.files.sparse",
    "lgadmm.cli",
]
SHARED_BY_ENGINES = {"engine", "packing"}


def _modules():
    for root in ROOT / "src", ROOT / "kernels":
        for path in root.rglob("*.py"):
            yield ".".join(path.relative_to(root).with_suffix("").parts), path


def _imports(name, path, known):
    """Wherever they stand: in a function, or under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ".".join(
                [*(name.split(".")[: -node.level] if node.level else []), *filter(None, [node.module])]
            )
            for alias in node.names:
                yield f"{base}.{alias.name}" if f"{base}.{alias.name}" in known else base


MODULES = dict(_modules())
GRAPH = {
    name: {
        other if other in MODULES else f"{other}.__init__"
        for other in _imports(name, path, MODULES)
        if other.startswith("lgadmm")
    }
    for name, path in MODULES.items()
}


def reachable(name):
    found, pending = set(), [name]
    while pending:
        fresh = GRAPH[pending.pop()] - found - {"lgadmm.__init__"}  # that loads nothing until asked
        found, pending = found | fresh, [*pending, *fresh]
    return found


def layer(name):
    return next((depth for depth, prefix in enumerate(LAYERS) if name.startswith(prefix + ".")), None)


def test_there_is_no_circle():
    assert (
        len(list(graphlib.TopologicalSorter({name: GRAPH[name] - {name} for name in GRAPH}).static_order()))
        == len(MODULES)
        > 50
    )


def test_no_folder_reaches_a_later_one():
    assert {layer(name) for name in GRAPH} == {None, *range(len(LAYERS))}
    for name in GRAPH:
        if layer(name) is not None:
            assert not [other for other in reachable(name) if (layer(other) or 0) > layer(name)], name
        if name.startswith("lgadmm.correlation."):
            assert not [
                other for other in reachable(name) if other.split(".")[1] in ("splitting", "files", "cli")
            ], name
        if name.startswith("lgadmm_kernels."):
            assert all(other.startswith("lgadmm_kernels.") for other in GRAPH[name]), name


def test_no_engine_knows_another():
    def engine(name):
        return name.split(".")[3] if name.startswith("lgadmm.correlation.engines.") else None

    for name in GRAPH:
        if engine(name) is not None:
            assert {engine(other) for other in GRAPH[name]} <= {None, engine(name), *SHARED_BY_ENGINES}, name
