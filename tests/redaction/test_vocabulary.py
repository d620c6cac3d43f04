"""The data files of cue words, and the numbers that python-stdnum checks."""

import re
from importlib import import_module

import pytest
from stdnum.util import get_number_modules

from pdp.redaction.vocabulary import LANGUAGES, SCHEMES
from tests.redaction.marked import marks

MAURITIAN = "J2906201304089"


@pytest.mark.parametrize("code", LANGUAGES)
def test_a_language_has_only_known_lists_and_usable_entries(code):
    language = dict(LANGUAGES[code])
    assert language.keys() <= LANGUAGES["en"].keys()
    endings = [ending for endings in language.pop("declensions", ()) for ending in endings]
    assert all(len(ending) <= 4 for ending in endings)
    for entry in (entry for entries in language.values() for entry in entries):
        assert re.search(r"[^\W\d_]", entry), entry
        assert all(len(stem) >= 4 for stem in re.findall(r"(\w*)\*(?!\w)", entry)), entry
        assert not entry.startswith("*") or re.fullmatch(r"\*\w{3,}", entry), entry


def test_every_country_of_python_stdnum_has_a_scheme():
    names = [module.__name__.split(".") for module in get_number_modules()]
    countries = {name[1] for name in names if len(name) == 3} - {"iso7064"}
    assert countries == {module.split(".")[0] for module in SCHEMES}


@pytest.mark.parametrize("module", SCHEMES)
def test_the_librarys_own_example_is_found_after_each_name(module):
    scheme = import_module(f"stdnum.{module}")
    examples = re.findall(
        r">>> (?:validate|is_valid|format|compact)\(u?'([^']+)'\)", scheme.__doc__
    )
    # One module has no example. Some examples have stray commas, or repeat the number's name.
    valid = [example for example in examples or [MAURITIAN] if scheme.is_valid(example)]
    number = max(map(scheme.compact, valid), key=len)
    for name in SCHEMES[module]["names"]:
        marked = f"{name.replace('*', '')}: «{number}», thanks"
        assert marks(marked, detectors=("government_id",))[0] == marked
