import pytest

from bolo_ros.logs.notation import parse_degrees, parse_time


@pytest.mark.parametrize(
    "text",
    [
        "2026-05-02T09:59:20.5Z",
        "2026-05-02 09:59:20,5",
        "2026:05:02 11:59:20.50+02:00",
        "2026/5/2 9:59:20.5 UTC",
        "2026-05-01T23:59:20.500000000-1000",
        "2.5.2026 09:59:20.5",
        "1777715960,5",
    ],
)
def test_one_moment(text):
    assert parse_time(text) == 1_777_715_960.5


def test_a_time_of_day_counts_from_midnight():
    assert parse_time("9:59:20.5") == 35_960.5


@pytest.mark.parametrize("text", ["02/05/2026 09:59:20", "2026-13-02 09:59:20", "2026:05:02", "x"])
def test_what_is_no_time(text):
    with pytest.raises(ValueError, match=text):
        parse_time(text)


@pytest.mark.parametrize(
    "text",
    ["0 deg 30' 36.00\" S", "0°30′36″S", "S 0° 30.6'", "-0 30 36", "-0:30:36", "0,51 s", "−0.51°"],
)
def test_one_latitude(text):
    assert parse_degrees("NS", text) == pytest.approx(-0.51)


@pytest.mark.parametrize("text", ["12° 30' E", "-12.5 S", "12° 75' N", "12.5° 30' N", "1 2 3 4"])
def test_what_is_no_latitude(text):
    with pytest.raises(ValueError, match=text):
        parse_degrees("NS", text)
