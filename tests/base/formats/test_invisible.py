"""Which characters are shown as escapes, and where."""

import json

import pytest

from pdp.base.formats.invisible import visible, visible_in_html, visible_lines
from pdp.base.formats.spreadsheet import to_csv

HIDDEN = (
    "\u202e\u2066\u200f\u061c\u200b\u200c\u200d\u2060\ufeff\xad\u034f\u115f\u3164\uffa0\u2800"
    "\u180e\ufe0f\U000e0041\U000e0100\x1b\x7f\x85\r\u2028\xa0"
)
ORDINARY = [
    "שלום עולם",
    "مرحبا بالعالم",
    "نامه\u200cها",  # noqa: RUF001
    "क्\u200dष",
    "👩\u200d💻 ❤\ufe0f 🏳\ufe0f\u200d🌈 👍🏽 1\ufe0f\u20e3 🇺🇦 \U0001fae9",
    "🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
    "山田\u3000太郎",
    "Déjà vu\u202f! Київ",
]


@pytest.mark.parametrize("character", HIDDEN, ids=ascii)
def test_a_hidden_character_is_spelt_as_in_json(character):
    name = f"a{character}b"
    assert visible(name).isascii()
    assert json.loads(f'"{visible(name)}"') == name
    assert visible_lines(f"{name}\r\n\t") == f"{visible(name)}\r\n\t"


@pytest.mark.parametrize("text", ORDINARY)
def test_ordinary_writing_stays(text):
    assert visible(text) == text
    assert to_csv([[text]]).decode() == f'"{text}"\r\n'


@pytest.mark.parametrize("tail", ["\ufe0f\ufe0f", "\U000e0041\U000e007f", "\u200d\u200d"])
def test_an_emoji_cannot_carry_hidden_text(tail):
    assert "\\u" in visible(f"🏴{tail}")


def test_a_page_keeps_the_true_value_only_where_it_is_sent_back():
    page = '<option value="{0}" aria-label="{1}">{1}</option><textarea rows="2">{0}</textarea>{1}'
    name = "a\u202eb"
    assert visible_in_html(page.format(name, name)) == page.format(name, "a\\u202eb")


def test_a_spreadsheet_shows_escapes_and_keeps_its_line_breaks():
    assert to_csv([["a\u202eb\n\u2028", "\u200b=1"]]).decode() == (
        '"a\\u202eb\n\u2028","\\u200b=1"\r\n'
    )
