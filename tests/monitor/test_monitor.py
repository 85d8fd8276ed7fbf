import json
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apneaflow.monitor.alarm import Alarm
from apneaflow.sensors.radar import LiveRadar
from apneaflow.simulation.instruments import radar_i_and_q
from tests.support import COMMAND, breathing, cli, cli_process, edf

SIGNAL = breathing(120, [(60, 24, 0)])


def alarms(messages):
    return [(message["kind"], message["time_s"]) for message in messages if message["event"] == "alarm"]


@pytest.mark.parametrize("pause_s", [10, 20])
@pytest.mark.parametrize("threshold", [None, 0.3])
def test_the_alarm_comes_within_2_s_of_the_pause_time(pause_s, threshold):
    assert alarms(Alarm(20, pause_s, threshold).feed(SIGNAL)) == [
        ("apnea", pytest.approx(60 + pause_s, abs=2))
    ]


def test_it_stays_on_until_it_is_acknowledged():
    alarm = Alarm(20, 10, None)
    last = alarm.feed(SIGNAL)[-1]
    assert (last["alarms"], last["rate_bpm"]) == (["apnea"], pytest.approx(15, abs=0.5))
    assert alarm.acknowledge()[0]["event"] == "acknowledged" and alarm.feed(breathing(5))[-1]["alarms"] == []


@settings(max_examples=8)
@given(st.lists(st.integers(1, len(SIGNAL) - 1), unique=True, min_size=1, max_size=30))
def test_chunking_changes_nothing(cuts):
    alarm = Alarm(20, 10, None)
    chunked = [message for chunk in np.split(SIGNAL, sorted(cuts)) for message in alarm.feed(chunk)]
    assert chunked == Alarm(20, 10, None).feed(SIGNAL)


def test_a_long_apnea_never_becomes_the_new_normal():
    alarm = Alarm(20, 10, None)
    alarm.feed(breathing(400, [(60, 340, 0)]))
    assert alarm.present == ["apnea"]


def test_missing_samples_and_mere_noise_are_alarms_of_their_own():
    lost = np.concatenate([breathing(40), np.full(100, np.nan)])
    assert alarms(Alarm(20, 10, None).feed(lost)) == [("signal_lost", pytest.approx(42, abs=0.3))]
    assert alarms(Alarm(20, 10, None).feed(breathing(40, [(0, 40, 0)])))[0][0] == "no_rhythm"


def test_a_radars_heartbeat_does_not_hold_the_alarm_off():
    distance_mm = breathing(90, [(48, 42, 0)], 1.2, rate_hz=50, noise=0) + 0.1 * breathing(
        90, (), 0.43, rate_hz=50
    )
    rows = np.column_stack(radar_i_and_q(np.random.default_rng(0), distance_mm))
    assert alarms(Alarm(50, 10, None, LiveRadar(50)).feed(rows)) == [("apnea", pytest.approx(58, abs=2))]


def test_standard_input_gives_json_lines_and_a_plain_warning():
    done = cli_process(
        "monitor",
        input="time,belt\n" + "".join(f"{n / 20},{value}\n" for n, value in enumerate(SIGNAL)) + "ack\n",
    )
    messages = [json.loads(line) for line in done.stdout.splitlines()]
    assert [kind for kind, _ in alarms(messages)] == ["apnea", "signal_lost"] and messages[-2][
        "event"
    ] == "acknowledged"
    assert "real child" in done.stderr


def test_a_replay(tmp_path):
    done = cli("monitor", edf(tmp_path / "x.edf", {"Thorax": SIGNAL}))
    assert alarms(map(json.loads, done.stdout.splitlines())) == [("apnea", pytest.approx(70, abs=2))]


def test_an_input_that_stalls_raises_the_alarm():
    with subprocess.Popen(
        [*COMMAND, "monitor", "--rate-hz", "20"], stdin=-1, stdout=-1, stderr=subprocess.DEVNULL
    ) as monitor:
        monitor.stdin.write(b"0.5\n")
        monitor.stdin.flush()
        assert json.loads(monitor.stdout.readline())["cause"] == "no samples are arriving"
