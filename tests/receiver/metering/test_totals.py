import json
import random
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import pytest

from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.metering.judge import Judge
from p1relay.metering.samples import Scaling
from p1relay.metering.saved_state import named_values, recall_state
from p1relay.metering.timekeeper import Clocks
from p1relay.service.mqtt.totals_payload import payload_of, totals_in

ENERGY, T1, T2 = "energy_import_kwh", "energy_import_t1_kwh", "energy_import_t2_kwh"
HOUR, DAY = 3600, 86_400
STEP = Decimal("0.01")
UNSCALED = Scaling()


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


class Believed(NamedTuple):
    value: Decimal
    total: Decimal
    is_after_break: bool = False


class Watch:
    """Feeds a judge, and checks that no total falls and that its state is saved whole."""

    def __init__(self, is_cautious=False):
        self.now = self.steady = 1_800_000_000
        self.totals = {}
        self._saved = {}
        self.restart(is_cautious=is_cautious)

    def restart(self, scale=UNSCALED, is_cautious=False, is_reboot=True):
        self.steady = 0 if is_reboot else self.steady
        self.judge = Judge(recall_state(self._saved.get, scale, self._clocks(), is_cautious))

    def read(self, after=10, **fields):
        self.now, self.steady = self.now + after, self.steady + after
        self.judgement = self.judge.judge(Reading(fields, b"/"), self.now, self.steady)
        state = self.judge.state
        self._saved = named_values(state, self._clocks())
        recalled = recall_state(self._saved.get, state.scale, self._clocks(), False)
        assert recalled.clock_state == state.clock_state
        assert recalled.totals.registers == state.totals.registers
        breaks = [each.name for each in self.judgement.accepted if each.is_last]
        believed = {
            name: Believed(sample.value, sample.value + offset, name in breaks)
            for name, sample, offset, *_, is_withdrawn in self.judgement.accepted
            if not is_withdrawn
        }
        for name, (_, total, _) in believed.items():
            seen = self.totals.setdefault(name, [total])
            assert total >= seen[-1]
            seen.append(total)
        return believed

    def shown(self, name=ENERGY):
        return json.loads(payload_of({}, self.judge.totals), parse_float=Decimal).get(name)

    def _clocks(self):
        return Clocks(None, self.now, self.steady)

    def counts(self, *counts, **options):
        for count in counts:
            believed = self.read(**{ENERGY: Decimal(count)}, **options)
        return believed.get(ENERGY)

    def tariffs(self, t1, t2, **options):
        t1, t2 = Decimal(t1), Decimal(t2)
        return self.read(**{T1: t1, T2: t2, ENERGY: t1 + t2}, **options)

    def gas(self, count, device_id="G1", after=300):
        """One reading of the gas meter, which five telegrams repeat."""
        device = {"channel": 1, "type": "gas", "id": device_id, "unit": "m3"}
        device |= {"value": Decimal(count), "timestamp": iso(self.now + after)}
        for wait in (after, 1, 1, 1, 1):
            self.read(wait, gas_m3=Decimal(count), mbus=[device])

    def booked(self, name=ENERGY):
        return float(self.totals[name][-1] - self.totals[name][0])


def rising(start, count=5):
    return [Decimal(start) + STEP * n for n in range(count)]


@pytest.fixture
def watch():
    return Watch()


def test_a_sound_register_is_its_own_total(watch):
    for count in rising("8938.000"):
        assert watch.counts(count) == Believed(count, count)


@pytest.mark.parametrize("length", [1, 2, 3, 500])
@pytest.mark.parametrize("false", ["0", "12.5", "8937.5", "8930", "9938", "999999.999"])
def test_a_false_count_of_any_length_books_nothing(watch, false, length):
    watch.counts("8938")
    assert watch.counts(*[false] * length) is None
    assert watch.counts(*rising("8938")).total == Decimal("8938.04")


def test_what_was_used_during_a_month_of_zeros_is_booked_after_them(watch):
    watch.counts("8938")
    watch.counts(*["0"] * 30, after=DAY)
    assert watch.shown() == 8938
    assert watch.counts(*rising("9238")).total == Decimal("9238.04")


def test_the_last_total_stands_through_a_doubt_and_while_its_register_is_missing(watch):
    watch.gas("900")
    watch.counts("8938", *["0", "77777"] * 200)
    assert (watch.shown(), watch.shown("gas_m3")) == (8938, 900)
    assert watch.shown("mbus") == [{"channel": 1, "type": "gas", "value": 900}]


@pytest.mark.parametrize("t2", ["8938", "10", "0.5"])
@pytest.mark.parametrize("length", [1, 200])
def test_a_sum_with_one_tariff_at_zero_ends_as_the_meters_own(watch, t2, length):
    counts = rising("4000", length + 2)
    watch.tariffs(counts[0], t2)
    for count in counts[1:-1]:
        watch.tariffs(count, 0)
    assert watch.tariffs(counts[-1], t2)[ENERGY].total == counts[-1] + Decimal(t2)
    assert watch.booked(T2) == 0


def test_a_new_meters_unused_tariff_does_not_hold_its_sum(watch):
    watch.tariffs("4000", "400")
    for count in rising("1"):
        watch.tariffs(count, 0)
    watch.tariffs("51.04", 0, after=DAY)
    assert watch.booked() == 50.04


def test_a_false_rise_that_was_believed_is_not_booked_twice(watch):
    watch.counts("100", "100.9")
    assert watch.counts(*rising("100.01", 100)).total == 101


@pytest.mark.parametrize("ids", [("A", "B"), ("A", "A"), (None, None)])
@pytest.mark.parametrize("new", ["0", "3.2", "8500", "8990", "40000"])
def test_a_replacement_books_only_what_each_meter_counted(watch, new, ids):
    watch.counts(*rising("8938"), meter_id=ids[0])
    assert watch.counts(*rising(new), meter_id=ids[1]).value == rising(new)[-1]
    assert watch.booked() == 0.08


@pytest.mark.parametrize("new", ["8937.9", "8938.5", "9500"])
def test_a_new_id_tells_a_replacement_whatever_the_count_and_the_gap(watch, new):
    watch.counts("8938", meter_id="A")
    watch.counts(new, meter_id="B", after=30 * DAY)
    watch.counts(*rising(new), meter_id="B")
    assert watch.booked() == 0.04


def test_a_new_meter_that_starts_with_false_zeros(watch):
    watch.counts("8938", meter_id="A")
    watch.counts(*"00000", *rising("7"), meter_id="B")
    assert watch.booked() == 0.04


def test_an_idle_register_of_a_new_meter_does_not_become_consumption_by_waiting(watch):
    watch.counts("100", "140")
    watch.counts(*["140"] * 100, *rising("140"), after=HOUR)
    assert watch.booked() == 0.04


def test_the_first_count_believed_after_a_replacement_is_marked(watch):
    believed = [watch.counts(count) for count in [*rising("8938", 2), *rising("40000", 4)]]
    assert [each and each.is_after_break for each in believed] == [0, 0, None, None, 1, 0]


def test_one_garbled_id_costs_nothing(watch):
    for count, meter_id in zip(rising("8938"), "AAXAA", strict=True):
        believed = watch.counts(count, meter_id=meter_id)
    assert believed.total == believed.value


def test_a_rollover_loses_nothing_in_the_tariff_or_the_sum(watch):
    for count in rising("99999.975", 8):
        watch.tariffs(count % 100_000, "45000")
    assert (watch.booked(T1), watch.booked()) == (0.07, 0.07)


def test_a_gas_meter_near_its_top_makes_no_rollover_of_a_replacement(watch):
    watch.gas("9950")
    watch.counts("5630")
    watch.restart()
    watch.counts(*rising("8"))
    assert watch.booked() == 0.04


def test_a_false_zero_near_the_top_is_no_rollover(watch):
    assert watch.counts("99999.5", *"00000", "99999.51").total == Decimal("99999.51")


def test_an_outage_is_caught_up_by_the_meters_clock_when_the_gateways_stood_still(watch):
    watch.counts("8938", after=HOUR, timestamp=iso(watch.now + HOUR))
    watch.restart()
    for count in rising("28938"):
        watch.counts(count, timestamp=iso(watch.now + 200 * DAY))
    assert watch.booked() == 20_000.04


def test_a_spike_is_not_believed_for_coming_after_an_outage(watch):
    watch.counts("8938")
    assert watch.counts("9938", after=20 * DAY) is None
    assert watch.counts(*rising("9138")).total == Decimal("9138.04")


def test_hourly_registers_are_believed_at_once(watch):
    for count in ("8938", "8963", "8964"):
        assert watch.counts(count, after=HOUR).total == Decimal(count)


def test_a_large_connection_shows_in_its_power(watch):
    for n in range(30):
        count = {} if n % 6 else {ENERGY: Decimal(n * 150 + 1)}
        watch.read(600, power_import_w=900_000, **count)
    assert watch.shown() == 3601


def test_one_spike_in_the_power_does_not_raise_the_limit(watch):
    for watts in (500, 900_000, 500):
        watch.counts("8938", power_import_w=watts)
    assert watch.counts("8958") is None


def test_the_limit_grows_with_the_transformers_ratio(watch):
    watch.restart(Scaling(200))
    assert watch.counts("1000", "1600", after=HOUR).total == 1600


@pytest.mark.parametrize("gap_s", [10, 12 * HOUR, 90 * DAY])
@pytest.mark.parametrize("count", [Decimal(2), Decimal(8938)])
@pytest.mark.parametrize(
    ("before", "after", "factor"),
    [
        (UNSCALED, Scaling(40), 40),
        (Scaling(40), UNSCALED, "0.025"),
        (UNSCALED, Scaling(1, "x"), 10),
    ],
)
def test_a_changed_scale_books_nothing(watch, before, after, factor, count, gap_s):
    watch.restart(before)
    watch.counts(count, meter_id="A")
    watch.gas("900")
    watch.now += gap_s
    watch.restart(after)
    watch.counts(*rising(count * Decimal(factor)), meter_id="A")
    watch.gas("900.1")
    assert (watch.booked(), watch.booked("gas_m3")) == (0.04, 0.1)


def test_a_restart_without_a_reboot_admits_no_leap_from_a_meter_without_a_clock(watch):
    watch.counts(*rising("8938"))
    watch.restart(is_reboot=False)
    watch.counts(*rising("9138"))
    assert watch.booked() == 0.08


def test_a_restart_without_a_reboot_admits_what_was_used_meanwhile(watch):
    watch.counts(*rising("8938"))
    watch.now, watch.steady = watch.now + 7 * DAY, watch.steady + 7 * DAY
    watch.restart(is_reboot=False)
    watch.counts(*rising("9778"))
    assert watch.booked() == 840.04


def test_a_gap_is_unknown_if_the_meters_clock_disputes_its_length(watch):
    for count in rising("8938"):
        watch.counts(count, timestamp=iso(watch.now + 10))
    watch.restart(is_reboot=False)
    for count in rising("9238"):
        watch.counts(count, timestamp=iso(watch.now + 10 + 14 * DAY))
    assert watch.booked() == 300.04


def test_a_pi_that_boots_at_the_same_stale_time_twice_has_an_unknown_gap(watch):
    watch.counts(*rising("8938"), after=60)
    watch.now -= watch.steady
    watch.restart()
    watch.counts(*rising("9778"))
    assert watch.booked() == 840.04


@pytest.mark.parametrize(("false_kwh", "every_s"), [(2, 10), (10, 10), (14, 10), (50, HOUR)])
def test_a_false_rise_that_was_confirmed_is_not_booked_twice(watch, false_kwh, every_s):
    watch.counts("8938")
    watch.counts(*rising(8938 + false_kwh), after=every_s)
    watch.counts(*rising("8938.1"), after=every_s)
    assert watch.booked() == false_kwh + 0.04
    watch.counts(*range(8939, 9001), after=HOUR)
    assert watch.shown() == 9000


@pytest.mark.parametrize(("counts", "booked"), [(rising("9778"), 840.04), (["9778"] * 50, 0)])
def test_a_rise_across_an_unknown_gap_is_consumption_once_it_counts_on(watch, counts, booked):
    watch.counts("8938")
    watch.restart()
    watch.counts(*counts)
    assert watch.booked() == booked


def test_an_unknown_gap_does_not_explain_any_rise(watch):
    watch.counts("8938")
    watch.restart()
    watch.counts(*rising("88938"))
    assert watch.booked() == 0.04


def test_a_replaced_meters_series_does_not_explain_a_later_spike(watch):
    watch.counts("5000", *rising("9000"))
    watch.counts("9001", after=6 * DAY)
    watch.counts(*rising("9201"), *rising("9001.05"))
    assert watch.booked() == 1.09


def test_gas_through_a_spike_that_is_repeated_a_zero_and_two_replacements(watch):
    for count in ("900", "900.2", "908", "900.3", "0", "900.5"):
        watch.gas(count, after=60)
    for count in ("900.9", "901"):
        watch.gas(count, "G2")
    for count in ("5", "5.4", "5.5"):
        watch.gas(count, "G2")
    assert watch.booked("gas_m3") == watch.booked("mbus_1_gas") == 1.1


def test_gas_is_caught_up_when_its_meter_is_heard_again(watch):
    watch.gas("900")
    watch.gas("1100", after=30 * DAY)
    watch.gas("1100.1")
    assert watch.booked("gas_m3") == 200.1


def test_zeros_are_no_start_but_an_unused_register_is(watch):
    assert watch.tariffs(0, 0) == {}
    assert watch.tariffs("4000", 0)[T2] == Believed(0, 0)


def test_a_cautious_judge_starts_from_no_spike_and_no_sum_with_a_zero():
    watch = Watch(is_cautious=True)
    assert watch.tariffs("84000", "8938") == {}
    assert [set(watch.tariffs("4000", 0)) for _ in range(100)][-1] == {T1}
    assert [watch.tariffs("4000", "8938") for _ in range(3)][-1][ENERGY].total == 12938


def test_a_cautious_judge_accepts_a_tariff_that_stays_unused():
    watch = Watch(is_cautious=True)
    watch.tariffs("4000", 0)
    assert watch.tariffs("4001", 0, after=HOUR)[ENERGY].total == 4001


def message(watch, total, offset=0):
    fields = {ENERGY: Decimal(total), "offsets": {ENERGY: offset}, "received": iso(watch.now)}
    return totals_in(to_json(fields).encode())


def test_a_new_state_goes_on_from_the_counts_that_the_first_release_gave_out(watch):
    watch.counts("84000")
    watch.judge.inherit(None, message(watch, "12938"))
    watch.totals.clear()
    assert watch.counts(*rising("4000")).total == Decimal("12938.04")


@pytest.mark.parametrize("readings_before", [0, 5])
@pytest.mark.parametrize(
    ("given", "offset", "total"), [("4000", 0, "5000.09"), ("7000", 6000, "7000.09")]
)
def test_of_the_store_and_the_broker_the_higher_total_wins(
    watch, readings_before, given, offset, total
):
    watch.judge.inherit(None, None)
    watch.counts("5000", meter_id="A")
    watch.restart()
    counts = rising("1000", 10)
    for count in counts[:readings_before]:
        watch.counts(count, meter_id="B")
    watch.judge.inherit(message(watch, given, offset), message(watch, "99999"))
    assert watch.counts(*counts[readings_before:], meter_id="B").total == Decimal(total)


def test_a_remembered_total_is_not_given_out_until_the_meter_or_the_broker_confirms_it(watch):
    watch.judge.inherit(None, None)
    watch.counts("5000")
    watch.restart()
    watch.counts("0")
    assert watch.shown() is None
    watch.judge.inherit(message(watch, "5000.03"), None)
    assert watch.shown() == Decimal("5000.03")


def test_the_state_is_saved_at_the_start_at_the_first_rise_at_a_doubt_and_at_a_break(watch):
    saves = []
    for count in [*rising("8938", 3), *rising("5", 4)]:
        watch.counts(count)
        saves.append(watch.judgement.must_save)
    assert saves == [1, 1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("name", ["metering", "registers"])
@pytest.mark.parametrize(
    "text",
    [b"[", b"7", b"[1,2,3]", b'{"version": 2}', b'[0,0,{"x":[[[["a"],"0",null]],null,"0"]}]'],
)
def test_a_state_that_cannot_be_read_makes_a_cautious_start(name, text):
    state = recall_state({name: text}.get, UNSCALED, Clocks(None, 0, 0), False)
    assert (state.is_new, state.totals.is_cautious, state.totals.registers) == (True, True, {})


@pytest.mark.mostly_long(quick=12)
@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_faults_books_what_was_used(seed):
    chance, watch = random.Random(seed), Watch()
    count, used, meter_id, replacements = Decimal(5000), 0, 0, 0
    watch.counts(count, meter_id="0")
    for _ in range(12):
        fault = chance.choice(["zero", "dip", "spike", "replacement"])
        error = Decimal(chance.randrange(100, 4000))
        if fault == "replacement":
            count = Decimal(chance.randrange(4_000_000, 90_000_000)) / 1000
            meter_id, replacements = meter_id + chance.randrange(2), replacements + 1
        faulty = chance.choice([1, 2, 3, 20])
        for n in range(faulty + 4):
            count, used = count + STEP, used + STEP
            said = {"zero": 0, "dip": count - error, "spike": count + error}.get(fault, count)
            watch.counts(said if n < faulty else count, meter_id=str(meter_id))
    # What was used between a meter's last reading and the next one's first is not known.
    assert watch.booked() == float(used - STEP * replacements)


@pytest.mark.parametrize("leap_days", [20, 200, 3500])
def test_a_leap_of_the_meters_clock_does_not_turn_a_replacement_into_consumption(watch, leap_days):
    watch.counts("8938", timestamp=iso(watch.now))
    watch.counts(*rising("40000"), timestamp=iso(watch.now + leap_days * DAY))
    assert watch.booked() == 0.04


def test_one_wild_date_vouches_for_no_rise(watch):
    watch.counts("8938", timestamp=iso(watch.now))
    assert watch.counts("8988", timestamp=iso(watch.now + 3500 * DAY)) is None


def test_a_dip_just_after_a_long_outage_costs_none_of_its_consumption(watch):
    watch.tariffs("4000", "8938")
    for number, count in enumerate(rising("4040")):
        watch.tariffs(count, 0, after=10 if number else 8 * DAY)
    for count in rising("4040.05"):
        watch.tariffs(count, "8998")
    assert watch.booked() == 100.09
