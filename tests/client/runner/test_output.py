import re
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evotell_client.numbers import read_number
from evotell_client.runner.output import BLOCK, OutputError, read_result

floats = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def read(tmp_path):
    def read(data, pattern=None):
        (tmp_path / "out").write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_result(tmp_path / "out", pattern and re.compile(pattern, re.MULTILINE))

    return read


@given(floats, st.sampled_from("eEdD"))
def test_every_float_is_read_back_in_c_and_fortran_spellings(number, letter):
    assert read_number(repr(number)) == number
    mantissa, exponent = f"{number:.16e}".split("e")
    assert read_number(f" {mantissa}{letter}{exponent}") == number
    assert read_number(f"{mantissa}{int(exponent):+04d}") == number


@given(floats, st.sampled_from([",5", " 2", "x", "_0", "e", "%", "\u0663", "..", "-1"]))
def test_part_of_a_text_is_never_taken_for_its_number(number, rest):
    assert read_number(f"{number!r}{rest}") is None


@pytest.mark.parametrize("pattern", [None, r"(\S+)$", r"[0-9.]+", r"^\s*([-\d.]+)"])
@pytest.mark.parametrize(
    ("text", "number"),
    [("1.0D+7", 1e7), ("0.5771964-104", 5.771964e-105), (".196937E-02", 0.00196937), ("-2", -2)],
)
def test_fortran_numbers_are_read_whole_even_by_a_careless_pattern(read, pattern, text, number):
    assert read(f"step 1\n  {text}\n\n", pattern) == number


@pytest.mark.parametrize(
    "text", ["********", "nan", "-inf", "1e999", "", "done in 3 s", "2026-101"]
)
def test_no_number_fails_with_the_text(read, text):
    with pytest.raises(OutputError, match=re.escape(f'got "{text}"')):
        read(text + "\n")


@pytest.mark.parametrize("pattern", [None, r"\d+", r"^([\d.]+)"])
def test_decimal_comma_is_named_and_never_cut(read, pattern):
    with pytest.raises(OutputError, match=r'"3,14"; a comma'):
        read("3,14\n", pattern)


def test_pattern_takes_its_last_match_and_may_pick_from_a_list(read):
    assert read("drag = 1\ndrag = 2\nbye\n", r"drag = (\S+)") == 2
    assert read("7,8,9\n", r"^\d+,(\d+),") == 8
    assert read("f=3.5,7\n", r"f=([\d.]+)") == 3.5
    with pytest.raises(OutputError, match='ends with "bye"'):
        read("bye\n", "drag")


@pytest.mark.parametrize("pattern", [None, r"^(\S+)$"])
@pytest.mark.parametrize(
    "data",
    [
        b"a\r\n2.5\r\n",
        b"10%\r2.5",
        b"\x1b[1;32m2.5\x1b[0m\n\x1b[0m\n",
        b"\xb0C \xe9\n2.5\n",
        "2.5\r\n".encode("utf-16"),
        "2.5".encode("utf-8-sig"),
    ],
)
def test_line_ends_colours_and_encodings_make_no_difference(read, data, pattern):
    assert read(data, pattern) == 2.5


def test_json_object_may_be_the_last_line_or_the_whole_file(read):
    assert read('log\n{"value": 1, "metrics": {"a": 2}}\n') == {"value": 1, "metrics": {"a": 2}}
    assert read('{\n  "value": 1\n}\n') == {"value": 1}


@pytest.mark.parametrize("offset", [-12, -3, 0, BLOCK - 9])
def test_match_across_two_blocks_is_whole(read, offset):
    assert (
        read("x" * (BLOCK + offset) + " drag\n= 12345\n" + "y\n" * 40_000, r"drag\s= (\d+)")
        == 12345
    )


def test_huge_log_is_read_in_little_memory(tmp_path):
    with (tmp_path / "out").open("wb") as file:
        file.write(b"drag = 1.5\n")
        file.seek(200 * BLOCK)  # one endless line of NULs
        file.write(b"\n2.5\n")
    tracemalloc.start()
    values = [
        read_result(tmp_path / "out", pattern) for pattern in (re.compile(r"drag = (\S+)"), None)
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == [1.5, 2.5]
    assert peak < 20 * BLOCK


@pytest.mark.parametrize("text", ["NaN", "-Infinity", "*****"])
def test_diverged_last_iteration_is_not_passed_over_for_an_earlier_one(read, text):
    assert read(f"f = {text}\nf = 0.5\n", r"f = *([-+0-9.eE]*\d)") == 0.5
    with pytest.raises(OutputError, match=re.escape(text)):
        read(f"f = 0.5\nf =  {text}\n", r"f = *([-+0-9.eE]*\d)")
