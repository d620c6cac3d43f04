"""Runs the manual's examples and checks its links. `pytest tests/docs -k approvals` checks a page.

A page runs from top to bottom, as a reader would follow it.

Blocks
    sh            Runs in the page's one bash. A failing command fails the page. So does an HTTP
                  error in curl, unless the block shows its output.
    python        Runs in the page's one interpreter, with the shell's folder and exports.
    json, text    Directly after one of those: what it prints, standard error included. `…` stands
                  for any text or value, for more items of a list, or for more fields of an object.
                  Whitespace and the order of fields do not matter.
    json, yaml    Anywhere else: must parse.
    title="NAME"  After any language: the block is written to that file, and is not run.

Comments directly above a block
    <!-- not run: REASON -->  The block is skipped, and may be in any language.
    <!-- fails -->            A command of this sh block must exit with an error.
    <!-- keeps running -->    The sh block starts a server. The page goes on once that listens.
    <!-- new terminal -->     This block and the later ones run in a new shell.

Where a page runs
    By default a page has its own workspace on a `pdp serve --dev` that all pages share. It starts
    with the policy that `make run` gives a reader: the default rules and the example config.
    PDP_URL, TOKEN and PDP_TOKEN (an admin's) are set, and `pdp` uses that workspace unless told
    otherwise. The current folder holds copies of config/ and examples/. One comment on the page
    changes this:

    <!-- test: default workspace -->
                                   The shared server's `default` workspace, which calls without a
                                   token reach. Only the README may take it.
    <!-- test: own server -->      The `default` workspace of a new `pdp serve --dev`. The variables
                                   of `own database` are set too.
    <!-- test: own database -->    No server, but an empty database. DATABASE_URL and
                                   PDP_MIGRATION_DATABASE_URL are its two logins. PGHOST, PGPORT,
                                   PGUSER and PGDATABASE take psql there as the superuser. Pages
                                   share the cluster, so names of new roles and databases must
                                   differ between pages.
    <!-- test: no server -->       Neither. `pdp serve` would start its embedded Postgres.
    <!-- test: fresh checkout -->  The same, and `pdp` is not on PATH until the page runs
                                   `source .venv/bin/activate`.

    `make run` works, but installs nothing. Ports 7012, 7013, 8000 and 8001 are replaced with free
    ones. HOME and the data folder are temporary. Whatever a page starts is stopped at its end.

What these tests cannot see
    A reader follows many pages on one server, in one checkout. So give a page rule ids, tools and
    resource types that no other page uses, limit each rule to them, and filter what you count. Do
    not write ./config.yaml, ./policies.json or ./retention.json, which the next `make run` loads.
"""
