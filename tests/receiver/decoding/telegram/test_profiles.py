import pytest

from p1relay import MeterReader
from tests.receiver.decoding.telegrams import as_unknown, fields_of, telegram

LOG, PEAKS = "1-0:99.97.0", "0-0:98.1.0(2)(1-0:1.6.0)(1-0:1.6.0)"
FAILURE = "(270611081500S)(0000000754*s)"


def test_the_power_failure_log():
    line = f"{LOG}(3)(0-0:96.7.19){FAILURE}(000102030405W)(0000000061*s)"
    assert fields_of(line + "(000101000001W)(2147483647*s)")["power_failure_log"] == [
        {"end": "2027-06-11T08:15:00+02:00", "duration_s": 754},
        {"end": None, "duration_s": 61},
        {"end": None, "duration_s": None},
    ]


@pytest.mark.parametrize(
    "groups", ["()", "(0)", "(0)()", "(0)(0-0:96.7.19)", "(00)(0-0:96.7.19)()"]
)
def test_an_empty_log(groups):
    assert fields_of(LOG + groups) == {"power_failure_log": []}


@pytest.mark.parametrize(
    "line",
    [
        f"{LOG}(2)(0-0:96.7.19){FAILURE}",
        f"{LOG}(0)(0-0:96.7.19){FAILURE}",
        f"{LOG}(1)(0-0:96.7.19)(270611081500S)",
        f"{LOG}(1)(0-0:96.7.19)(0000000754*s)(270611081500S)",
        f"{LOG}(1)(0-0:96.7.19)(270611081500S)(13*min)",
        f"{LOG}(1){FAILURE}",
        f"{LOG}(99999999999)(0-0:96.7.19)",
        "0-0:98.1.0(270601000000S)(000310.200*kWh)(04.100*kW)",  # its columns have no names
        f"{PEAKS}(270601000000S)(270514183000S)(04.100*kW)",
        "1-0:1.6.0(270514183000S)",
        "1-0:1.6.0(04.100*kW)(04.200*kW)",
    ],
)
def test_a_table_that_does_not_add_up_is_unknown(line):
    assert fields_of(line) == as_unknown(line)


@pytest.mark.parametrize("fold", ["", "\r\n"])
def test_belgiums_monthly_peaks(fold):
    rows = f"(270501000000S)(632525252525W)(00.000*kW){fold}(270601000000S)(2705{fold}14183000S)"
    assert fields_of(f"{PEAKS}{fold}{rows}(04.100*kW)")["peak_demand_history"] == [
        {"period_end": "2027-05-01T00:00:00+02:00", "timestamp": None, "demand_w": None},
        {
            "period_end": "2027-06-01T00:00:00+02:00",
            "timestamp": "2027-05-14T18:30:00+02:00",
            "demand_w": 4100,
        },
    ]


@pytest.mark.parametrize("groups", ["(270514183000S)(04.100*kW)", "(04.100*kW)(2705141830)"])
def test_this_months_peak_with_its_time_on_either_side(groups):
    assert fields_of("1-0:1.4.0(00.730*kW)", "1-0:1.6.0" + groups) == {
        "demand_import_w": 730,
        "peak_demand_import_w": 4100,
        "peak_demand_import_time": "2027-05-14T18:30:00+02:00",
    }


def test_a_peak_without_a_time():
    assert fields_of("1-0:2.6.0(04.100*kW)") == {"peak_demand_export_w": 4100}
    assert fields_of("1-0:1.6.0(632525252525W)(00.000*kW)") == {}


def test_changing_one_reading_does_not_change_the_next():
    reader, frame = MeterReader(), telegram("1-0:99.97.0(1)(0-0:96.7.19)(270203040506W)(7*s)")
    reader.read(frame).fields["power_failure_log"][0].clear()
    assert reader.read(frame).fields["power_failure_log"][0]["duration_s"] == 7
