"""A request gets the same reply by the shortcut as by its route."""

import pytest

from tests.marks import one_database


@one_database
@pytest.mark.parametrize(
    ("verb", "body"),
    [
        ("ask", '{"count": 2}'),
        ("ask", '{"count": 0}'),
        ("ask", "null"),
        ("tell", '{"results": [{"id": ID, "value": 0.1e-320}], "ask": {}}'),
        ("tell", '{"results": [{"id": ID, "value": 1e999, "metrics": {"a": NaN, "a": 1.0}}]}'),
        ("tell", '{"results": [{"id": ID, "value": 123456789012345678901234567890}]}'),
        ("tell", '{"results": [{"id": ID, "error": "\\ud800 \\u0000"}]}'),
        ("tell", '{"results": [{"id": 0, "value": 1}]}'),
        ("heartbeat", '{"worker": "nobody"}'),
    ],
)
def test_both_ways_agree(api, verb, body):
    def steady(item):
        if isinstance(item, dict):
            varies = ("id", "detail", "lease_expires_at", "started_at", "finished_at")
            return {key: key in varies or steady(value) for key, value in item.items()}
        return list(map(steady, item)) if isinstance(item, list) else item

    seen = []
    for kind in ("application/json", "application/json; charset=utf-8"):
        study = api.create(seed=1)
        text = body.replace("ID", str(study.ask()[0]["id"]))
        path = f"/v1/studies/{study.name}/{verb}"
        reply = api.http.post(path, content=text, headers={"Content-Type": kind})
        seen.append([reply.status_code, steady(reply.json()), steady(study.trials())])
    assert seen[0] == seen[1]
