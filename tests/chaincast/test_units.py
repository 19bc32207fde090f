import pytest

from chaincast.units import format_duration, format_rate, parse_duration, parse_rate, parse_size


@pytest.mark.parametrize(
    "text", ["10Gbps", "10 Gbit/s", "10 gb/s", "10G", "1.25 GB/s", "1.25GBps", "10 000 Mb/s", "1e4", 10_000, "10 GBPS"]
)
def test_usual_spellings_give_one_rate(text):
    assert parse_rate(text) == 10_000


def test_bits_and_bytes_are_kept_apart():
    assert (parse_rate("1 Mb/s"), parse_rate("1 MB/s"), parse_rate("75 MB per 5 min")) == (1, 8, 2)
    assert (parse_size("1500 B"), parse_size("1500 b"), parse_size("1 MiB")) == (0.012, 0.0015, 8.388608)


@pytest.mark.parametrize("text", ["1h30m", "90 min", "1,5 h", "01:30:00", "PT1H30M", "5.4e6 ms", 5400])
def test_usual_spellings_give_one_duration(text):
    assert parse_duration(text) == 5400


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (parse_rate, "10 GB", "It is a size"),
        (parse_rate, "1,000 Mb/s", "thousands or decimals"),
        (parse_rate, "-1 Mb/s", "negative"),
        (parse_rate, "1 Mb/0s", "not a rate"),
        (parse_rate, True, "not a rate"),
        (parse_rate, 10**400, "not a finite"),
        (parse_size, float("nan"), "not a finite"),
        (parse_size, "1 Mb/s", "not a size"),
        (parse_duration, "5 Mb", "not a duration"),
        (parse_duration, None, "not a duration"),
    ],
)
def test_a_wrong_quantity_is_refused_with_its_cause(parse, value, cause):
    with pytest.raises(ValueError, match=cause):
        parse(value)


@pytest.mark.parametrize("value", [0, 0.000002, 0.25, 1, 90, 300, 86400, 2.5e6])
def test_what_is_formatted_reads_back(value):
    assert parse_rate(format_rate(value)) == parse_duration(format_duration(value)) == value
