import re

import pytest

NAME = "a.\"b'; --"  # Neither a JSON path nor a query may trip on it.
ROWS = [(9, "b", 5, 1), (10, "a", 3, 20), (-1e-7, "b", 4, 3), (2, "a", 6, 4)]


@pytest.fixture
def numbers(api):
    parameters = [{"name": NAME, "low": -20, "high": 20}]
    parameters += [{"name": "c", "type": "choice", "choices": ["a", "b"]}]
    outputs = [{"name": "f", "direction": "minimize"}, {"name": "g", "max": 10}]
    start = [{NAME: x, "c": c} for x, c, _, _ in ROWS]
    study = api.create(parameters=parameters, outputs=outputs, start=start)
    for _, c, f, g in ROWS:
        (trial,) = study.ask(worker=f"node-{c}")
        study.post("tell", {"results": [{"id": trial["id"], "outputs": {"f": f, "g": g}}]})
    study.ask()

    def numbers(**query):
        page = api.http.get(f"/studies/{study.name}/trials", params=query).raise_for_status()
        return [int(number) for number in re.findall(r'/trials/(\d+)"', page.text)]

    return numbers


def test_trials_are_sorted_and_filtered_by_any_column(numbers):
    assert numbers() == [4, 3, 2, 1, 0]
    assert numbers(sort="value", order="up") == [1, 2, 0, 3, 4]
    assert numbers(sort="output.g") == [1, 3, 2, 0, 4]
    assert numbers(sort=f"param.{NAME}", order="up", state="feasible") == [2, 3, 0]
    assert numbers(sort="param.c", order="up", most=9) == [1, 3, 0, 2]
    assert numbers(column="output.g", least=3, most="", state="", worker="node-a") == [3, 1]
    assert (numbers(state="infeasible"), numbers(state="running"), numbers(page=1)) == (
        [1],
        [4],
        [],
    )
