"""`pdp policy`: test, lint and explain. Only `explain` without `--config` needs a server."""

import io
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote
from xml.etree import ElementTree

import typer

from pdp.auth.callers import Role
from pdp.base.errors import BadInput, SetupError
from pdp.base.formats import strict_json
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.base.formats.invisible import visible
from pdp.cli import remote
from pdp.cli.options import DataDir
from pdp.engine.analysis import explain as explaining
from pdp.engine.analysis.decision_tables import Result, facts_from, predict, run_case
from pdp.engine.analysis.marks import underlined
from pdp.engine.request_body import read_request
from pdp.settings import load_settings

if TYPE_CHECKING:
    from pdp.policies.files.offline import PolicyFile

app = typer.Typer(help="Test, lint and explain a policy.", no_args_is_help=True)

Defaults = Annotated[
    bool, typer.Option(help="Add the rules that the default workspace starts with.")
]


@app.callback()
def _print_any_text() -> None:
    # Names and values may hold characters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _read(path: Path, defaults: bool) -> "PolicyFile":
    from pdp.policies.files.offline import read_policy_file

    return read_policy_file(path, load_settings().consent_purposes, with_defaults=defaults)


@app.command()
def test(
    files: Annotated[list[Path], typer.Argument(help="Decision tables.")],
    config: Annotated[
        Path | None,
        typer.Option(help="Test this policy, not each table's own or the config.yaml beside it."),
    ] = None,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML here.")] = None,
    defaults: Defaults = True,
) -> None:
    """Run decision tables. Exits 1 if a case fails."""
    suites: dict[str, list[Result]] = {}
    policies: dict[Path, PolicyFile] = {}
    reached: dict[Path, list[Result]] = {}
    for path in files:
        table = _read(path, defaults)
        if not table.cases:
            raise SetupError(f"{path} has no `tests`")
        beside = path.with_name("config.yaml")
        source = config or (beside if not table.has_policy and beside.is_file() else path)
        if source not in policies:
            policies[source] = table if source == path else _read(source, defaults)
        print(visible(f"{path}: testing {_described(source, policies[source], source == path)}"))
        results = [run_case(policies[source].policy, case) for case in table.cases]
        suites[str(path)] = results
        reached.setdefault(source, []).extend(results)
        for result in results:
            if result.failure:
                print(visible(f"FAIL {path}: {result.name}: {result.failure}"))
                print(_explained(result), end="\n\n")
    for source, results in reached.items():
        _print_unreached(source, policies[source], results)
    everything = [result for results in suites.values() for result in results]
    failed = sum(bool(result.failure) for result in everything)
    if junit:
        _write_junit(junit, suites)
    print(f"{len(everything) - failed} passed, {failed} failed")
    raise typer.Exit(1 if failed else 0)


def _described(path: Path, file: "PolicyFile", is_own: bool) -> str:
    """Says which policy is under test."""
    if not file.has_policy:
        only = "only the default rules" if file.has_defaults else "no rules"
        return f"{only}; name your policy with --config"
    name = "its own policy" if is_own else str(path)
    return f"{name}, with the default rules" if file.has_defaults else name


def _explained(result: Result) -> str:
    if result.explanation is None:
        return "  The case was not run."
    text, count = explaining.as_text(result.explanation), result.rules_left_out
    others = f"\n     Not shown: {count} rule(s) for other tools, resource types or plugins."
    return text + others if count else text


def _print_unreached(path: Path, file: "PolicyFile", results: list[Result]) -> None:
    if unreached := sorted(set(file.own_rules) - {result.rule_id for result in results}):
        print(visible(f"{path}: no case reached {', '.join(unreached)}"))


def _write_junit(path: Path, suites: dict[str, list[Result]]) -> None:
    def printable(text: str) -> str:
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)

    root = ElementTree.Element("testsuites")
    for name, results in suites.items():
        counts = {
            "tests": str(len(results)),
            "failures": str(sum(bool(r.failure) for r in results)),
        }
        suite = ElementTree.SubElement(root, "testsuite", counts, name=name)
        for result in results:
            case = ElementTree.SubElement(
                suite, "testcase", classname=name, name=printable(result.name)
            )
            if result.failure:
                failure = ElementTree.SubElement(case, "failure", message=printable(result.failure))
                failure.text = printable(_explained(result))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None


@app.command()
def lint(
    file: Annotated[
        Path, typer.Argument(help="A config file, an export, policies.json or a decision table.")
    ],
    defaults: Defaults = False,
) -> None:
    """Look for mistakes. Exits 1 on an error, and 0 if there are only warnings.

    These are errors:
    never_matches: no request can meet the rule's condition.
    hidden: an earlier rule matches whenever this one would.
    misplaced_path: a loop reads a path of the request without `$.`.
    bad_comparison: a comparison cannot work, such as <= with null.
    unknown_relation: `related` names a relation that no type defines.
    """
    from pdp.policies.files.offline import lint_policy

    read = _read(file, defaults)
    findings = lint_policy(read.policy, read.own_rules)
    for finding in findings:
        level = "error" if finding["fails"] else "warning"
        line = f"{file}: {level}: {finding['ruleId']}: {finding['message']} [{finding['kind']}]"
        print(visible(line))
        for quoted in underlined(finding) if "when" in finding else ():
            print(f"    {quoted}")
    errors = sum(finding["fails"] for finding in findings)
    print(f"{len(read.own_rules)} rules: {errors} error(s), {len(findings) - errors} warning(s)")
    raise typer.Exit(1 if errors else 0)


@app.command()
def explain(
    request: Annotated[
        str | None, typer.Argument(help="A request: JSON, a file, or - for standard input.")
    ] = None,
    decision: Annotated[
        str | None, typer.Option(help="The id of a past decision, instead.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Use this file, not a running service.")
    ] = None,
    defaults: Defaults = True,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    workspace: str = DEFAULT_WORKSPACE,
    data_dir: DataDir = None,
) -> None:
    """Show the guards and rules behind a decision."""
    if (request is None) == (decision is None) or (decision and config):
        raise BadInput("give either a request, or --decision with a running service")
    body = None if request is None else _request_bytes(request)
    explanation: dict[str, Any]
    if config and body is not None:
        file, asked = _read(config, defaults), read_request(strict_json.parse(body))
        now = time.time()
        facts = facts_from(file.policy, file.relationships, now)
        predicted = predict(file.policy, asked, now, (), facts)
        explanation = explaining.explain(file.policy, asked, now, predicted, facts=facts)
    else:
        token = token or remote.local_token(
            Role.AUDITOR if decision else Role.READER, workspace, data_dir
        )
        method, path = (
            ("GET", f"/api/decisions/{quote(decision, safe='')}/explanation")
            if decision
            else ("POST", "/api/explain")
        )
        with remote.call_service(method, url, path, token, content=body) as response:
            explanation = strict_json.load_stored(response.read().decode())
    if "recorded" in explanation:
        print(visible("recorded: {decision}, {reason}".format(**explanation["recorded"])))
    print(explaining.as_text(explanation))


def _request_bytes(given: str) -> bytes:
    if given == "-":
        return sys.stdin.buffer.read()
    from pdp.policies.files.config import read_file

    return given.encode() if given.lstrip().startswith("{") else read_file(Path(given))
