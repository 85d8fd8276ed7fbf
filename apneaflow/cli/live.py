"""The monitor's screen, or its JSON lines when piped."""

import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from rich.console import Group
from rich.live import Live
from rich.text import Text

from apneaflow.cli.display import complain
from apneaflow.monitor.alarm import Alarm, Message
from apneaflow.monitor.streams import Stream
from apneaflow.sensors.radar import LiveRadar

NOTICE = "Not a medical device. Never use this to watch over a real child, or anyone else."
_BARS = "▁▂▃▄▅▆▇█"
_WORDS = {"apnea": "NO BREATHING", "signal_lost": "SIGNAL LOST", "no_rhythm": "NO BREATHING RHYTHM"}


def _picture(alarm: Alarm, width: int) -> Group:
    trace = np.array(alarm.trace)[-width:] if alarm.trace else np.zeros(1)
    span = max(np.ptp(trace), alarm.usual_excursion, 1e-300)
    heights = np.clip((trace - (trace.max() + trace.min()) / 2) / span + 0.5, 0, 0.999)
    rate = "--" if alarm.rate_bpm is None else f"{alarm.rate_bpm:.0f}"
    status = Text("breathing" if alarm.usual_excursion else "learning the signal", "green")
    if alarm.latched:
        status = Text(
            f" ALARM: {', '.join(_WORDS[kind] for kind in alarm.latched)}. Enter acknowledges. ",
            "bold white on red",
        )
    elif alarm.present:
        status = Text(f"{', '.join(_WORDS[kind] for kind in alarm.present)} (acknowledged)", "yellow")
    bars = "".join(_BARS[int(height * len(_BARS))] for height in heights)
    return Group(Text(f"{alarm.time_s:7.0f} s   {rate} breaths/min"), Text(bars, "cyan"), status)


@contextmanager
def _output(alarm: Alarm, acknowledged: threading.Event) -> Iterator[Callable[[Message], None]]:
    if not sys.stdout.isatty():
        yield lambda message: print(json.dumps(message), flush=True)
        return

    def listen_for_enter() -> None:
        with suppress(OSError), Path("/dev/tty").open() as keys:
            for _ in keys:
                acknowledged.set()

    threading.Thread(target=listen_for_enter, daemon=True).start()
    with Live(auto_refresh=False) as live:

        def show(message: Message) -> None:
            live.update(_picture(alarm, live.console.width - 1), refresh=True)
            if alarm.latched:
                live.console.bell()

        yield show
        while alarm.latched and not acknowledged.wait(1):  # the input has ended, but an alarm stays on
            show({})


def watch(stream: Stream, pause_s: float, threshold: float | None, is_radar: bool) -> None:
    """Feed the stream to an alarm until it ends, and show each message."""
    complain(NOTICE)
    alarm = Alarm(stream.rate_hz, pause_s, threshold, LiveRadar(stream.rate_hz) if is_radar else None)
    acknowledged = threading.Event()
    signal.signal(signal.SIGUSR1, lambda *_: acknowledged.set())
    with _output(alarm, acknowledged) as show:
        for item in stream.items:
            messages = alarm.feed(item) if isinstance(item, np.ndarray) else []
            if isinstance(item, str) and item != "ack":
                messages = alarm.lose_signal(item)
            elif acknowledged.is_set() or isinstance(item, str):
                acknowledged.clear()
                messages += alarm.acknowledge()
            for message in messages:
                show(message)
