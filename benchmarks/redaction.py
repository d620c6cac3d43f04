"""The built-in detectors against Presidio's, on large texts, and beside decisions."""

import json
import subprocess
import sys
from argparse import Namespace
from functools import partial
from statistics import mean, median

from benchmarks import service
from benchmarks.service import report, sampling, timed
from pdp.redaction import ScanOptions
from pdp.redaction.documents import redact
from pdp.redaction.finder import scan
from pdp.redaction.model import BUILT_IN
from tests.support.needs import ROOT, SHARED

PRESIDIO = "2.2.366"
TARGET = 10
# The recognisers are called directly, which spares Presidio its language model and its engine.
THEIRS = """
import json, sys, time
import tldextract
from presidio_analyzer import predefined_recognizers as all
tldextract.extract = tldextract.TLDExtract(suffix_list_urls=())  # Its bundled list: no download.
names = "CreditCard", "Phone", "Email", "Iban", "UsSsn", "Ip"
recognisers = [getattr(all, name + "Recognizer")() for name in names]
for line in sys.stdin:
    texts, started = json.loads(line), time.perf_counter()
    for text in texts:
        for recogniser in recognisers:
            recogniser.analyze(text, recogniser.supported_entities, None)
    print(time.perf_counter() - started, flush=True)
"""


def run(options: Namespace) -> None:
    path = SHARED / "vectors/pii/texts.jsonl"
    if not path.exists():
        raise SystemExit(f"the labelled texts are missing: {path}")
    with path.open(encoding="utf-8") as lines:
        texts = [json.loads(line)["text"] for line in lines]
    against_presidio(texts, options.rounds)
    growth(texts)
    beside_decisions(texts, options)


def against_presidio(texts: list[str], rounds: int) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    ours, theirs = [], []
    # We read the texts `TARGET` times in a turn, so that noise has as long to hit either side.
    repeated, options = texts * TARGET, ScanOptions()

    def scan_all() -> None:
        for text in repeated:
            scan(text, options)

    with subprocess.Popen([presidio(), "-c", THEIRS], text=True, **pipes) as process:
        for _ in range(1 + 9 * rounds):
            print(json.dumps(texts), file=process.stdin, flush=True)
            theirs.append(float(process.stdout.readline()))
            ours.append(timed(scan_all) / TARGET)
    # The first round warms both up.
    our_rate, their_rate = (sum(map(len, texts)) / median(runs[1:]) for runs in (ours, theirs))
    ratios = [their_time / our_time for our_time, their_time in zip(ours, theirs, strict=True)][1:]
    report("Presidio's six pattern recognisers", f"{their_rate:,.0f} characters a second")
    report(f"our {len(BUILT_IN)} detectors", f"{our_rate:,.0f} characters a second")
    figure = f"{median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    report("ratio", figure, str(TARGET), median(ratios) >= TARGET)


def growth(texts: list[str]) -> None:
    # Ten 1 MB runs hold as much text as the 10 MB run. Half come before it and half after, so that
    # noise affects both sizes alike.
    sizes = [1] * 5 + [10] + [1] * 5
    runs = [
        timed(partial(redact, text_of(texts, size), ScanOptions(), "mask", {})) for size in sizes
    ]
    large = runs.pop(5)
    small = mean(runs)
    figure = f"{small:.1f} s and {large:.1f} s"
    report("1 MB and 10 MB", figure, "linear, within a quarter", large <= 12.5 * small)


def beside_decisions(texts: list[str], options: Namespace) -> None:
    body = json.dumps({"data": text_of(texts, 10)}, ensure_ascii=False).encode()
    with service.running(options) as pdp:
        asking = pdp.server.client("admin")

        def latency() -> float:
            return 1000 * timed(lambda: asking.decide({"tool": "send", "agent": "a"}))

        idle = [latency() for _ in range(200)][20:]
        with sampling(latency, pause=0.01) as busy:
            headers = {"Content-Type": "application/json"}
            answer = pdp.admin.post("/api/redact", content=body, headers=headers, timeout=None)
        answer.raise_for_status()
    for name, samples in (("a decision, idle", idle), ("a decision, during 10 MB", busy)):
        p99 = sorted(samples)[len(samples) * 99 // 100]
        figure = f"median {median(samples):.1f} ms, p99 {p99:.1f} ms, worst {max(samples):.0f} ms"
        report(name, figure)


def text_of(texts: list[str], megabytes: int) -> str:
    block, size = "\n".join(texts).encode(), megabytes * 10**6
    return (block * (size // len(block) + 1))[:size].decode(errors="ignore")


def presidio() -> str:
    """Installs Presidio in its own virtualenv, as it pins libraries we use. Returns its Python."""
    folder = ROOT / ".bench" / "presidio"
    python = str(folder / "bin/python")
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    install = ["-m", "pip", "install", "--quiet", f"presidio-analyzer=={PRESIDIO}"]
    subprocess.run([python, *install], check=True)
    return python
