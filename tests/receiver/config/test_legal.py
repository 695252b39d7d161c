import logging

import pytest

from p1link.settings import RadioSettings
from p1relay.config import load_config
from p1relay.config.legal import legal_warnings
from p1relay.doctor.radio import listen_to_nodes
from p1relay.service.reporter import Reporter
from p1relay.service.sources.lora import Lora
from p1relay.service.sources.pi_radio import RadioInUseError
from tests.support.environment import call_p1relay

LOOSE = ("--frequency", 868.95, "--duty-cycle", 100, "--max-power", 17)


@pytest.mark.parametrize(
    "settings",
    [
        RadioSettings(869_525, "auto", 17),
        RadioSettings(868_100, 12),
        RadioSettings(864_000, 10),
        RadioSettings(869_480),
        RadioSettings(869_525, 7, 14, 10_000, 14),  # stricter than the table
        RadioSettings(869_850, 7, 7, 1_000_000, 7),
        RadioSettings(915_000, 7, 17, 1_000_000, 30),
    ],
)
def test_lawful_settings_get_no_warning(settings):
    assert list(legal_warnings(settings)) == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (RadioSettings(868_950, 7, 17, 1_000_000, 17), "at 868.95 MHz (0.1% at 14 dBm)"),
        (RadioSettings(868_300, 7, 17, 10_000, 17), "own limits (1% at 17 dBm) exceed"),
        (RadioSettings(869_850, 7, 14, 1_000_000, 14), "(100% at 7 dBm or 1% at 14 dBm)"),
        (RadioSettings(433_920, 7, 14, 100_000, 14), "(10% at 10 dBm)"),
        (RadioSettings(868_650, 7, 14, 1_000, 14), "does not lie wholly inside"),
        (RadioSettings(869_463), "ends 0.5 kHz from the edge"),
        (RadioSettings(869_587), "from 869.48 to 869.57 MHz"),
        (RadioSettings(864_000, 12), "0.72 s is advised"),
    ],
)
def test_each_doubtful_setting_gets_its_warning(settings, words):
    [warning] = legal_warnings(settings)
    assert words in warning


@pytest.mark.parametrize(
    ("arguments", "power_dbm"),
    [
        ((), 17),
        (("--power", 10), 10),
        (("--frequency", 868.1), 14),
        (("--frequency", 433.92), 10),
        (("--frequency", 915, "--duty-cycle", 1, "--max-power", 30), 17),
        (LOOSE, 14),
    ],
)
def test_init_writes_full_power_where_the_band_allows_it(tmp_path, arguments, power_dbm):
    call_p1relay("init", "--config", tmp_path / "c", "--yes", *arguments, check=True)
    assert load_config(tmp_path / "c").radio.settings.power_dbm == power_dbm


def test_init_doctor_and_the_log_all_warn(tmp_path, caplog):
    def held(_):
        raise RadioInUseError

    words = "exceed what Europe allows"
    result = call_p1relay("init", "--config", tmp_path / "c", "--yes", *LOOSE, check=True)
    assert words in result.stderr
    config = load_config(tmp_path / "c")
    verdict, _, message = next(listen_to_nodes(config, held, 1))
    assert (verdict, words in message) == ("warn", True)
    with caplog.at_level(logging.WARNING):
        Lora(config, held, print, Reporter(None, lambda: 0))
    assert words in caplog.text
