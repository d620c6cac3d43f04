"""Finds links that lead nowhere: on a page, or in a source file that mentions a page."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from tests.docs.pages import Page

_MENTION = re.compile(r"(?<![\w/])docs/[\w/-]+\.md(?:#[\w-]+)?")
_NOT_SOURCE = ("docs", "__pycache__", "build", "dist", "venv")


def dead_links(page):
    return [
        f"{page.name}:{line}: {target}: {problem}"
        for line, target in page.links
        if (problem := _problem(page.path, target))
    ]


def linked_files(page):
    return {_file(page.path, urlsplit(target)) for _, target in page.links}


def dead_mentions(root):
    """Paths of pages, such as docs/README.md, that code, config or compose files get wrong."""
    return [
        f"{path.relative_to(root)}: {target}: {problem}"
        for path in _source_files(root)
        for target in _MENTION.findall(path.read_text(errors="replace"))
        if (problem := _problem(root / "README.md", target))
    ]


def _source_files(root):
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [n for n in subfolders if n[0] != "." and n not in _NOT_SOURCE]
        yield from (path for name in names if (path := Path(folder, name)).is_file())


def _file(source, url):
    return (source.parent / unquote(url.path) if url.path else source).resolve()


def _problem(source, target):
    url = urlsplit(target)
    if url.scheme or url.netloc:
        return None
    file = _file(source, url)
    if not file.exists():
        return "no such file"
    if url.fragment and file.suffix == ".md" and unquote(url.fragment) not in Page(file).anchors:
        return "no such heading"
    return None
