import pytest

from p1link.airtime import airtime_us
from p1link.settings import LONGEST_PACKET_US, RadioSettings, SettingsError, megahertz


@pytest.mark.parametrize(("factor", "expected_us"), [(7, 82_176), (9, 267_264), (12, 1_974_272)])
def test_reference_airtimes(factor, expected_us):
    assert airtime_us(38, factor) == expected_us


@pytest.mark.parametrize(
    ("khz", "power", "expected"),
    [
        (869_525, None, (14, 100_000)),
        (868_100, None, (14, 10_000)),
        (864_000, None, (14, 1_000)),
        (868_950, None, (14, 1_000)),
        (869_850, None, (14, 10_000)),
        (869_850, 7, (7, 1_000_000)),
        (433_920, None, (10, 100_000)),
    ],
)
def test_the_band_gives_power_and_duty_cycle(khz, power, expected):
    settings = RadioSettings(khz, power_dbm=power)
    assert (settings.power_dbm, settings.duty_cycle_ppm) == expected


@pytest.mark.parametrize(
    ("arguments", "setting", "reason"),
    [
        ({"frequency_khz": 869_462}, "frequency_khz", "wholly inside"),
        ({"frequency_khz": 868_650}, "frequency_khz", "wholly inside"),
        ({"frequency_khz": 915_000}, "frequency_khz", "state your own"),
        ({"frequency_khz": 868_100, "power_dbm": 15}, "power_dbm", "limit of 14 dBm"),
        ({"power_dbm": 20}, "power_dbm", "2 to 17"),
        ({"spreading_factor": 6}, "spreading_factor", "7 to 12"),
        ({"duty_cycle_ppm": 10_000}, "max_power_dbm", "power limit too"),
        ({"max_power_dbm": 14}, "duty_cycle_ppm", "duty cycle too"),
        ({"duty_cycle_ppm": 1, "max_power_dbm": 14}, "duty_cycle_ppm", "one packet"),
    ],
)
def test_what_is_not_allowed_is_refused_with_the_reason(arguments, setting, reason):
    with pytest.raises(SettingsError, match=reason) as caught:
        RadioSettings(**arguments)
    assert caught.value.setting == setting


def test_own_limits_replace_the_table():
    settings = RadioSettings(915_000, 7, 17, duty_cycle_ppm=500_000, max_power_dbm=30)
    assert (settings.power_dbm, settings.hourly_allowance_us) == (17, 1800_000_000)


@pytest.mark.parametrize("factor", range(7, 13))
def test_no_packet_outlasts_the_watchdog(factor):
    settings = RadioSettings(spreading_factor=factor)
    assert settings.airtime_us(settings.packet_limit) <= LONGEST_PACKET_US


@pytest.mark.parametrize(("khz", "advised_us"), [(868_100, 3_600_000), (864_000, 720_000)])
def test_no_packet_outlasts_the_length_advised_for_its_band(khz, advised_us):
    assert RadioSettings(khz, "auto").longest_packet_us() <= advised_us


@pytest.mark.parametrize(("khz", "slowest"), [(869_525, 12), (868_100, 12), (864_000, 9)])
def test_auto_leaves_out_the_rates_that_a_band_cannot_pay_for(khz, slowest):
    assert RadioSettings(khz, "auto").spreading_factors == list(range(7, slowest + 1))
    assert RadioSettings(khz, 8).spreading_factors == [8]


def test_megahertz_drops_only_decimal_zeros():
    assert [megahertz(khz) for khz in (870_000, 868_100, 869_525)] == ["870", "868.1", "869.525"]
