"""Renders a report as one printable page that loads nothing else."""

from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from pdp.audit.tlog.notes import to_base64
from pdp.base.formats.invisible import mark_layout, visible_in_html

_FOLDER = Path(__file__).with_name("templates")
_STYLE = (_FOLDER / "report.css").read_text()

CONTENT_SECURITY_POLICY = (
    f"default-src 'none'; style-src 'sha256-{to_base64(sha256(_STYLE.encode()).digest())}'"
)


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=mark_layout,
    )
    environment.filters["number"] = "{:,}".format
    environment.filters["minute"] = lambda moment: moment[:16].replace("T", " ")
    return environment.get_template("report.html")


def render(report: dict[str, Any]) -> str:
    return visible_in_html(_template().render(report=report, style=_STYLE))
