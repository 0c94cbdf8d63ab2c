"""Fail if includes go in a circle, among folders or among modules (a .c file with the .h of its name)."""
import graphlib
import re
import sys
from pathlib import Path


def includes(root):
    """Each (file, header that it includes), as paths from the root."""
    for top in ("daemon", "proto", "clients"):
        for path in sorted((root / top).rglob("*.[ch]")):
            folders = (path.parent, root, root / "daemon", root / "daemon/fit")
            for name in re.findall(r'^\s*#\s*include\s+"([^"]+)"', path.read_text(), re.M):
                if header := next(filter(Path.exists, (folder / name for folder in folders)), None):
                    yield path.relative_to(root), header.resolve().relative_to(root)


def folder_of(path):
    """The kernel is part of libkalpha's folder: it is apart only to be compiled once for each processor."""
    return path.parent.parent if path.parent.name == "kernel" else path.parent


def find_circle(edges, node_of):
    graph = graphlib.TopologicalSorter()
    for source, header in edges:
        if node_of(source) != node_of(header):
            graph.add(node_of(source), node_of(header))
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        return " -> ".join(map(str, reversed(error.args[1])))
    return None


def main(root):
    edges = list(includes(root.resolve()))
    if not edges:
        return f"no includes under {root}"
    circles = [find_circle(edges, node_of) for node_of in (folder_of, lambda path: path.with_suffix(""))]
    return "\n".join(f"includes go in a circle: {circle}" for circle in circles if circle) or 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1]))
