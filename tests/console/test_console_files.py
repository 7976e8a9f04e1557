"""What the broker serves under /$console/. These need no browser."""

from running import TOP

FOLDER = TOP / "net/console"
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg"}


def test_every_file_is_built_in_and_needs_no_key(broker):
    paths = [path for path in FOLDER.rglob("*") if path.suffix in TYPES]
    assert FOLDER / "scripts/main.js" in paths
    for path in paths:
        response = broker.http("GET", f"/$console/{path.relative_to(FOLDER)}", token=None)
        assert response.body == path.read_bytes(), path
        assert response.headers["Content-Type"].startswith(TYPES[path.suffix])


def test_the_plotting_library_comes_with_its_licence(broker):
    assert b"Chart.js" in broker.http("GET", "/$console/library/chart.js", token=None).body
    licence = broker.http("GET", "/$console/library/LICENSE", token=None).body
    assert b"Chart.js Contributors" in licence and b"Permission is hereby granted" in licence


def test_the_policy_allows_nothing_inline_and_nothing_from_outside(broker):
    policy = broker.http("GET", "/$console/", token=None).headers["Content-Security-Policy"]
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules.pop("require-trusted-types-for") == "'script'"
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert set(rules.values()) == {"'none'", "'self'"}


def test_other_paths_and_methods_are_refused(broker):
    for path in ["missing.js", "../$api/info", "console.c", "scripts/"]:
        assert broker.http("GET", f"/$console/{path}").status == 404
    assert broker.http("POST", "/$console/").status == 405
    moved = broker.http("GET", "/$console", token=None)
    assert (moved.status, moved.headers["Location"]) == (301, "./$console/")
