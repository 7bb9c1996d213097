import pytest

from pfail.report import words


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (7.07e-4, "1 in 1,400"),
        (0.15, "1 in 6.7"),
        (0.5, "50.0 %"),
        (1.004e-6, "1 in 1 million"),
        (2.87e-7, "1 in 3.5 million"),
        (1e-10, "1 in 10 billion"),
        (5e-20, "1 in 2e19"),
        (5e-324, "1 in 1e308"),
    ],
)
def test_odds(value, text):
    assert words.odds(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(210000.0, "210,000"), (9999.7, "10,000"), (2.1e11, "2.1e11"), (-0.0, "0"), (None, "-")],
)
def test_numbers(value, text):
    assert words.number(value) == text


def test_the_ends_of_a_narrow_interval_are_told_apart():
    assert words.span([1000.012, 1000.047]) == "1000.012 to 1000.047"
    assert words.span([6.1e-4, 8.2e-4], words.probability) == "6.10e-4 to 8.20e-4"


def test_a_value_has_the_decimals_of_its_error():
    assert words.with_error(99.9123, 1.04) == "99.9 ± 1.0"
    assert words.with_error(4.24412e-4, 4.31e-6) == "0.0004244 ± 4.3e-6"
    assert words.with_error(3.25, None) == "3.25"
