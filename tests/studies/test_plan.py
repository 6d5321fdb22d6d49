"""Where the trials of a study's earlier versions lie in its present space."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evotell.studies.core.plan import Plan
from evotell_client import Choice, Float, Int
from evotell_client.protocol import StudySpec

PARAMETERS = [
    Float("x", -1, 2),
    Float("rate", 0.5, 4, log=True),
    Int("n", 1, 9, step=2),
    Choice("kind", ["a", 1, True, None]),
    Choice("fixed", [2.0]),
    Float("added", 0, 3),
]
PLAN = Plan(StudySpec(name="a", budget=9, parameters=PARAMETERS), earlier={"added": 1})
odd = st.sampled_from([1, 1.0, 2, 3.0, 4, True, None, "a", "b", -7.5])
designs = st.fixed_dictionaries(
    {"x": st.floats(-1.2, 2.2), "rate": st.floats(0.4, 4.2), "n": st.sampled_from([1, 3.0, 9, 4])},
    optional={"kind": odd, "fixed": odd, "added": odd, "removed": odd},
)


@given(st.lists(designs, max_size=8))
def test_many_trials_are_placed_as_each_would_be_alone(designs):
    designs = [{"kind": "a"} | design for design in designs]
    for found, alone in zip(PLAN.locate_all(designs), map(PLAN.locate, designs), strict=True):
        assert repr(found and found[1]) == repr(alone and alone[1])
        assert (found and found[0]) == (alone and pytest.approx(alone[0], abs=1e-15))


def test_trial_that_lacks_a_free_parameter_is_outside():
    whole = {"x": 0.5, "rate": 4.0, "n": 5, "kind": None}
    lacking = [{name: whole[name] for name in whole if name != left} for left in whole]
    found = PLAN.locate_all([*lacking, whole])
    assert found[:-1] == [None] * 4
    assert found[-1][1] == whole | {"fixed": 2.0, "added": 1.0}
