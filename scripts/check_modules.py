#!/usr/bin/env python3
"""Checks that no files of src/ import each other in a circle, and that each mod.rs names its files."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

Module = tuple[str, ...]
USE = re.compile(r"^\s*(pub(?:\([^)]*\))? )?use ([\w\s:{},*]+);", re.MULTILINE)
INLINE_PATH = re.compile(r"(?<![\w:])[a-z_]+(?:::\w+)+")


def module_of(path: Path) -> Module:
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def code_of(path: Path) -> str:
    """The file without its comments and its tests."""
    return re.sub(r"//.*", "", path.read_text()).split("#[cfg(test)]\nmod tests {")[0]


def paths_in(tree: str) -> Iterator[tuple[list[str], str]]:
    """Each path of a `use` tree, with the name that it brings into scope."""
    prefixes: list[list[str]] = [[]]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        path, _, alias = text.strip().partition(" as ")
        names = prefixes[-1] + [name for name in path.split("::") if name and name != "self"]
        if mark == "{":
            prefixes.append(names)
        elif path:
            yield names, alias or names[-1]
        if mark == "}":
            prefixes.pop()


class Crate:
    def __init__(self) -> None:
        files = [path for path in SOURCE.rglob("*.rs") if "tests" not in module_of(path) and path.name != "main.rs"]
        self.code = {module_of(path): code_of(path) for path in files}
        self.exports = {
            (module, name): path
            for module, code in self.code.items()
            for public, tree in USE.findall(code)
            for path, name in paths_in(tree)
            if public
        }

    def home(self, module: Module, path: list[str]) -> Module | None:
        """The file that defines what `path` names in `module`, or None for another crate's item."""
        if path[0] not in ("crate", "super") and (*module, path[0]) not in self.code:
            return None
        for index, name in enumerate(path):
            if name in ("crate", "super"):
                module = () if name == "crate" else module[:-1]
            elif (*module, name) in self.code:
                module = (*module, name)
            elif (module, name) in self.exports:
                return self.home(module, self.exports[module, name] + path[index + 1:]) or module
            else:
                break
        return module

    def imports(self, module: Module) -> set[Module]:
        code = self.code[module]
        paths = [path for _, tree in USE.findall(code) for path, _ in paths_in(tree)]
        # Neither a visibility nor a module within the file makes an import.
        own_code = re.sub(r"pub\(in [^)]*\)", "", USE.sub("", code))
        paths += [text.split("::") for text in INLINE_PATH.findall(own_code)]
        homes = {self.home(module, path) for path in paths}
        return {home for home in homes if home and home != module}


def circles() -> Iterator[str]:
    crate = Crate()
    graph = {module: crate.imports(module) for module in crate.code}
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            circle = error.args[1][::-1]
            yield "an import circle: " + " -> ".join("::".join(module) for module in circle)
            graph[circle[0]].discard(circle[1])


def unexplained_files() -> Iterator[str]:
    for index in sorted(SOURCE.rglob("mod.rs")):
        comment = "".join(re.findall(r"^//!.*", index.read_text(), re.MULTILINE))
        for path in sorted(index.parent.iterdir()):
            name = path.name + ("/" if path.is_dir() else "")
            if name != "mod.rs" and f"`{name}`" not in comment:
                yield f"{index.relative_to(SOURCE.parent)} does not say what `{name}` is for"


def main() -> None:
    problems = [*circles(), *unexplained_files()]
    if problems:
        sys.exit("\n".join(problems))


if __name__ == "__main__":
    main()
