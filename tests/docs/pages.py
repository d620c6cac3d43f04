"""Reads a Markdown page into its code blocks, links and anchors."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from markdown_it import MarkdownIt

from tests.support.needs import ROOT

MARKDOWN = MarkdownIt("commonmark").enable("table")


class PageError(AssertionError):
    """Something is wrong on a page. The message begins with the file and the line."""

    def __init__(self, page, line, problem):
        super().__init__(f"{page.name}:{line}: {problem}")


@dataclass
class Block:
    line: int
    language: str
    title: str | None
    text: str
    comments: list[str]
    output: "Block | None" = None

    @property
    def skipped(self):
        return any(re.match(r"not run: \S", comment) for comment in self.comments)

    @property
    def runs(self):
        return self.language in ("sh", "python") and not self.title and not self.skipped


class Page:
    def __init__(self, path: Path):
        self.path = path
        self.name = str(path.relative_to(ROOT)) if path.is_relative_to(ROOT) else path.name
        self._tokens = MARKDOWN.parse(path.read_text())

    @cached_property
    def blocks(self):
        """The code blocks in order. An expected output is part of the block that prints it."""
        blocks, comments, previous = [], [], None
        for token in self._tokens:
            if token.type == "html_block":
                comments += _comments(token)
                previous = None
            elif token.type in ("fence", "code_block"):
                block = _block(token, comments)
                if previous and previous.runs and _may_be_output(block):
                    previous.output = block
                else:
                    blocks.append(block)
                comments, previous = [], block
            else:
                comments, previous = [], None
        return blocks

    @property
    def setup(self):
        """What follows `test:` in the page's comment, or an empty string."""
        comments = (c for t in self._tokens if t.type == "html_block" for c in _comments(t))
        return next((c.removeprefix("test:").strip() for c in comments if c[:5] == "test:"), "")

    @property
    def links(self):
        """The line and the target of every link and image."""
        line = 0
        for token in self._tokens:
            line = token.map[0] + 1 if token.map else line
            for child in token.children or ():
                if child.type in ("link_open", "image"):
                    yield line, child.attrs.get("href") or child.attrs.get("src", "")

    @cached_property
    def anchors(self):
        """The headings' anchors, as GitHub makes them."""
        anchors, seen = set(), Counter()
        for opening, heading in zip(self._tokens, self._tokens[1:], strict=False):
            if opening.type == "heading_open":
                words = (c.content for c in heading.children if c.type in ("text", "code_inline"))
                anchor = re.sub(r"[^\w\- ]", "", "".join(words).lower()).replace(" ", "-")
                anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
                seen[anchor] += 1
        return anchors


def _comments(token):
    return [" ".join(text.split()) for text in re.findall(r"<!--(.*?)-->", token.content, re.S)]


def _block(token, comments):
    title = re.search(r'title="([^"]+)"', token.info)
    language = token.info.partition(" ")[0]
    return Block(token.map[0] + 1, language, title and title[1], token.content, comments)


def _may_be_output(block):
    return block.language in ("json", "text") and not block.title


def manual():
    return [Page(path) for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))]
