import pytest

from evotell_client import Float, Output
from evotell_client.protocol.gap_codes import likely_gap_codes


@pytest.mark.parametrize(
    ("measured", "codes"),
    [
        ([3, 5, -9999, 9], [-9999]),
        ([3, None, -999.9, 9999, 9], [-999.9, 9999]),
        ([0, 20_000, -999], [-999]),
        ([280, 9.96921e36, -32768], [-32768, 9.96921e36]),
        ([950, 999, 1020], []),
        ([-120, -99, -80], []),
        ([3, 5, -1234], []),
        ([4e19, 2e23], []),
        ([-9999], []),
    ],
)
def test_code_is_a_usual_one_that_lies_far_from_the_rest(measured, codes):
    assert likely_gap_codes(measured) == codes


def test_fit_to_a_code_has_a_note(client, name):
    outputs = [Output("q", measured=[3, 5, -9999, 9])]
    study = client.create_study(name, [Float("a", 0, 9)], budget=3, outputs=outputs)
    study.optimize(lambda params: {"q": [params["a"]] * 4})
    assert "missing = [-9999]" in study.fit().note
