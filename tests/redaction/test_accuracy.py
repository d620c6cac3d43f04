"""Recall and precision on labelled public texts, and the real model."""

import asyncio
import json
import runpy
from dataclasses import asdict

import pytest

from pdp.base.errors import Unavailable
from pdp.redaction.allow_list import NO_PATHS
from pdp.redaction.finder import find, scan
from pdp.redaction.structure.labels import UNLABELLED
from pdp.redaction.workers import DETECTORS, Redactor, ScanOptions
from pdp.redaction.workers.name_model import load
from tests.support.needs import lacking, shared_file

MODEL = "dslim/bert-base-NER"


def read_samples(name):
    with shared_file(f"vectors/{name}/texts.jsonl").open(encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


@pytest.fixture(scope="module")
def samples():
    return read_samples("pii")


@pytest.fixture(scope="module")
def score():
    return runpy.run_path(str(shared_file("vectors/pii/score.py")))["score"]


@pytest.fixture(scope="module")
def recognise():
    if not Redactor(MODEL).has_model:
        lacking("the ner extra (make ner)")
    return load(MODEL).recognise


def test_structured_recall_and_precision(samples, score):
    scores = score(samples, [list(map(asdict, scan(s["text"], ScanOptions()))) for s in samples])
    assert (scores["structured"], scores["precision"]) == (1, 1)
    assert scores["STREET_ADDRESS"] >= 0.4
    assert scores["person"] >= 0.1


def test_births_ids_passwords_and_tokens_are_found_without_the_model(score, monkeypatch):
    groups = {
        "births": {"DATEOFBIRTH"},
        "ids": {"IDCARDNUM", "NATIONALID", "TAXNUM", "SSN"},
        "passwords": {"PASSWORD"},
        "tokens": {"SECURITYTOKEN"},
    }
    monkeypatch.setitem(score.__globals__, "GROUPS", groups)
    forms = read_samples("pii-forms")
    scores = score(forms, [list(map(asdict, scan(s["text"], ScanOptions()))) for s in forms])
    assert min(scores[group] for group in groups) >= 0.90
    assert scores["precision"] >= 0.97


@pytest.mark.slow
def test_recall_on_people(samples, score, recognise):
    named = [s for s in samples if any(span["type"] == "PERSON" for span in s["spans"])]
    # The model reads them together for speed; each is then judged alone.
    recognised = recognise([sample["text"] for sample in named])
    findings = [
        list(
            map(
                asdict,
                scan(sample["text"], ScanOptions(("person", "location")), lambda _, f=f: [f]),
            )
        )
        for sample, f in zip(named, recognised, strict=True)
    ]
    scores = score(named, findings)
    assert scores["person"] >= 0.90
    assert scores["precision"] >= 0.95


@pytest.mark.slow
def test_a_name_is_found_in_small_letters(recognise):
    text = "i spoke with maria gonzalez about the invoice"
    assert [text[f.start : f.end] for f in scan(text, ScanOptions(DETECTORS), recognise)] == [
        "maria gonzalez"
    ]


@pytest.mark.slow
def test_names_are_found_whole_at_any_depth_of_a_long_text(recognise, monkeypatch):
    names = ["Angela Merkel", "Tom Hanks", "Priya Raman", "Olu Adeyemi", "Maria Gonzalez"]
    text = "".join(f"{'The weather was fine. ' * 24}Then {name} spoke. " for name in names)
    monkeypatch.setattr("pdp.redaction.workers.name_model._PIECE", text.index("Hanks") + 2)
    assert [text[f.start : f.end] for f in scan(text, ScanOptions(DETECTORS), recognise)] == names


@pytest.mark.slow
def test_the_english_model_reads_only_latin_letters(recognise):
    assert load(MODEL).scripts == {"LATIN"}


@pytest.mark.slow
def test_the_model_sees_through_disguises_and_leaves_our_masks(recognise):
    texts = [
        "\ufb01ne, J\u043ehn Sm\u200bith said",
        "[PERSON_REDACTED] met [PERSON_1] on [DATE]",
        "",
    ]
    found = find(
        [(text, UNLABELLED, NO_PATHS) for text in texts], ScanOptions(DETECTORS), recognise
    )
    assert [[hit[:2] for hit in hits] for hits in found] == [[(5, 16)], [], []]


@pytest.mark.slow
def test_the_model_runs_in_a_worker_and_a_broken_one_is_an_error(recognise, tmp_path):
    async def redact(model):
        redactor = Redactor(model)
        data = {"a": "Alice Johnson met Robert Miller in Paris.", "b": "Ask Alice Johnson."}
        try:
            return (await redactor.redact(data, ScanOptions(), "placeholder")).data
        finally:
            await redactor.close()

    async def both():
        return await asyncio.gather(redact(MODEL), redact(str(tmp_path)), return_exceptions=True)

    data, error = asyncio.run(both())
    assert data == {"a": "[PERSON_1] met [PERSON_2] in [LOCATION_1].", "b": "Ask [PERSON_1]."}
    assert isinstance(error, Unavailable)
    assert "did not load: its folder holds no usable model" in error.message
