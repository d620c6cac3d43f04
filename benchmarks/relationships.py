"""Decisions that follow five relationships in Postgres, and plans."""

import random
import time
from argparse import Namespace
from statistics import median, quantiles
from typing import Any

from benchmarks import service, workload
from benchmarks.service import Service, compare_rates, report

# A company is 100 people in ten teams, which make up one department. The department views two top
# folders, each of which has ten folders. Every document has a folder and an owner.
_PEOPLE, _TEAMS, _TOP_FOLDERS, _FOLDERS, _DOCUMENTS = 100, 10, 2, 20, 434
_PER_COMPANY = _PEOPLE + _TEAMS + _TOP_FOLDERS + _FOLDERS + 2 * _DOCUMENTS
_FEW_COMPANIES = 10
_PLANS = 200
_ONE_TEST = 'resource.type == "report" && resource.attributes.project == "p{project}"'
_TWO_TESTS = _ONE_TEST + " && resource.attributes.level <= actor.attributes.level + {margin}"

_INHERITED = {
    "parent": "direct",
    "owner": "direct",
    "viewer": "direct or owner or viewer from parent",
}
_POLICY = {
    "relationTypes": [
        {"id": "group", "relations": {"member": "direct"}},
        {"id": "folder", "relations": _INHERITED},
        {"id": "document", "relations": _INHERITED},
    ],
    "rules": [
        {
            "id": "viewers-read",
            "action": "ALLOW",
            "when": 'resource.type == "document" && action == "read" && related("viewer")',
        }
    ],
}
# Item n of a kind belongs to item n * parents / items of the kind above it.
_FILL = f"""
    INSERT INTO relationships (workspace, resource_type, resource_id, relation,
        subject_type, subject_id, subject_relation)
    SELECT 'default', resource_type, resource || c * resources + n * resources / count, relation,
        subject_type, subject || c * subjects + n * subjects / count, subject_relation
    FROM generate_series($1::int, $2::int - 1) c, (VALUES
        ('group', 'team-', {_TEAMS}, 'member', 'human', 'user:', {_PEOPLE}, ''),
        ('group', 'department-', 1, 'member', 'group', 'team-', {_TEAMS}, 'member'),
        ('folder', 'top-', {_TOP_FOLDERS}, 'viewer', 'group', 'department-', 1, 'member'),
        ('folder', 'folder-', {_FOLDERS}, 'parent', 'folder', 'top-', {_TOP_FOLDERS}, ''),
        ('document', 'document-', {_DOCUMENTS}, 'parent', 'folder', 'folder-', {_FOLDERS}, ''),
        ('document', 'document-', {_DOCUMENTS}, 'owner', 'human', 'author:', {_PEOPLE}, '')
    ) kinds (resource_type, resource, resources, relation,
             subject_type, subject, subjects, subject_relation),
    greatest(resources, subjects) count, generate_series(0, count - 1) n
"""
_CHAINS = """
    SELECT DISTINCT decision, jsonb_array_length(details::jsonb #> '{relationships,0,chain}')
    FROM audit_log JOIN audit_detail USING (id)
    WHERE event_type = 'policy_evaluated' AND resource_type = 'document' ORDER BY 1
"""


def run(options: Namespace) -> None:
    companies = max(_FEW_COMPANIES, options.stored // _PER_COMPANY)
    with service.running(options) as pdp:
        pdp.admin.post("/api/policies/import", json=_POLICY).raise_for_status()
        _fill(pdp, 0, _FEW_COMPANIES)
        pdp.turn(_questions(_FEW_COMPANIES), 64, 3 * options.seconds)
        with_few = pdp.megabytes()
        _fill(pdp, _FEW_COMPANIES, companies)
        stored = pdp.database.value("SELECT count(*) FROM relationships")
        size = pdp.database.value("SELECT pg_total_relation_size('relationships')")
        report("relationships", f"{stored:,}, at {size / stored:.0f} bytes each with indexes")

        plain = [question.ours() for question in workload.questions(service.VARIED)]
        related = _questions(companies)
        compare_rates({"plain": (pdp, plain), "five hops": (pdp, related)}, options, 0.4)
        with_all, few = pdp.megabytes(), _FEW_COMPANIES * _PER_COMPANY
        figure = f"{with_few:.0f} MB with {few:,} relationships, {with_all:.0f} MB with all"
        report("memory", figure, "under 5% more", with_all < 1.05 * with_few)
        for name, bodies in (("plain", plain), ("five hops", related)):
            alone = pdp.turn(bodies, 1, options.seconds)
            report(f"{name}, one connection", f"median {alone.median_ms:.2f} ms")
        if (seen := [[*row.values()] for row in pdp.database.sql(_CHAINS)]) != [
            ["deny", None],
            ["permit", 5],
        ]:
            raise SystemExit(f"expected denials, and permits with chains of five, but got {seen}")
        _plans(pdp, related)


def _fill(pdp: Service, first: int, end: int) -> None:
    pdp.database.sql(_FILL, args=[first, end])
    pdp.database.sql("VACUUM ANALYZE relationships", "CHECKPOINT", "SELECT")


def _questions(companies: int) -> list[dict[str, Any]]:
    """Half ask for a document of the person's own company, and half for one of the next."""
    chance = random.Random(1)

    def one(n: int) -> dict[str, Any]:
        company = chance.randrange(companies)
        person = company * _PEOPLE + chance.randrange(_PEOPLE)
        document = (company + n % 2) % companies * _DOCUMENTS + chance.randrange(_DOCUMENTS)
        return {
            "actor": {"actor_id": f"user:{person}", "actor_type": "human"},
            "action": "read",
            "resource": {"type": "document", "id": f"document-{document}"},
        }

    return [one(n) for n in range(service.VARIED)]


def _plans(pdp: Service, related: list[dict[str, Any]]) -> None:
    usual = [question.ours() for question in workload.questions(_PLANS)]
    _time_plans(pdp, "five for each type", usual)
    _time_plans(pdp, f"which lists {_DOCUMENTS} documents five hops away", related[:_PLANS])

    reports = [
        {
            "actor": body["actor"] | {"attributes": {"level": n % 5}},
            "action": "read",
            "resource": {"type": "report"},
        }
        for n, body in enumerate(usual)
    ]
    # The index cannot skip any of these rules, and each leaves its tests in the plan.
    _make_all_rules(pdp, _ONE_TEST)
    _time_plans(pdp, "all for its type, each with one test of the resource", reports)
    _make_all_rules(pdp, _TWO_TESTS)
    _time_plans(pdp, "all for its type, each with two tests of the resource", reports[:40])


def _make_all_rules(pdp: Service, when: str) -> None:
    rules = [
        {
            "id": rule["id"],
            "action": "BLOCK" if n % 10 == 0 else "ALLOW",
            "priority": n % 7,
            "when": when.format(project=n, margin=n % 3),
        }
        for n, rule in enumerate(workload.rules())
    ]
    pdp.admin.post("/api/policies/import", json={"rules": rules}).raise_for_status()


def _time_plans(pdp: Service, name: str, bodies: list[dict[str, Any]]) -> None:
    took, size = [], 0
    for body in bodies:
        asked = body | {"resource": {"type": body["resource"]["type"]}}
        began = time.perf_counter()
        answer = pdp.admin.post("/internal/pdp/plan", json=asked).raise_for_status()
        took.append(1000 * (time.perf_counter() - began))
        size = max(size, len(answer.content))
    figure = (
        f"median {median(took):.1f} ms, p95 {quantiles(took, n=20)[-1]:.1f} ms, "
        f"first {took[0]:.0f} ms, up to {size:,} bytes"
    )
    report(f"a plan over 1,000 rules, {name}", figure, "20 ms", median(took) < 20)
