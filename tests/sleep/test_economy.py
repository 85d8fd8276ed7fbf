"""What saves time and memory in the EEG must not change what the models find."""

import io
import subprocess
import sys

import numpy as np
import pytest

from apneaflow.batch.request import request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_workers
from apneaflow.cli.progress import progress
from apneaflow.model.types import Signal
from apneaflow.sleep import arousals, staging
from apneaflow.sleep.leads import lead_of
from apneaflow.system.progress import long_step
from tests.sleep.test_staging import night, slow_waves
from tests.support import CONFIG, run_here


@pytest.mark.parametrize("rate_hz", [128, 199.98, 256, 512])
def test_a_lead_keeps_its_band_and_its_times_at_100_hz_and_gains_no_alias(rate_hz):
    def rhythm(times_s):
        return 50 * np.sin(2 * np.pi * 1.3 * times_s) + 10 * np.sin(2 * np.pi * 29 * times_s)

    times_s = np.arange(round(600 * rate_hz)) / rate_hz
    muscle = 100 * np.sin(2 * np.pi * min(85, rate_hz / 2 - 0.5) * times_s)
    signal = Signal("C4-M1", 20_000 + rhythm(times_s) + muscle, rate_hz, "uV")
    lead = lead_of(signal, None, "eeg", 20, CONFIG.sleep)
    assert (lead.rate_hz, len(lead.samples_uv)) == (100, 60_000)
    assert np.abs(lead.samples_uv - 20_000 - rhythm(np.arange(60_000) / 100))[50:-50].max() < 0.1


def test_a_lead_that_drifts_gains_no_step_at_its_ends():
    lead = lead_of(Signal("C4-M1", np.arange(600 * 256) * 5 / 256, 256, "uV"), None, "eeg", 20, CONFIG.sleep)
    assert np.abs(lead.samples_uv - np.arange(60_000) * 5 / 100).max() < 0.1


def test_a_closed_pipe_does_not_stop_a_step(monkeypatch):
    class ClosedPipe(io.StringIO):
        def write(self, text):
            super().write(text)
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", pipe := ClosedPipe())
    with progress(), long_step("staging"):
        assert pipe.getvalue() == "staging"


def test_the_arousal_network_gives_in_pieces_what_it_gives_in_one_pass(monkeypatch):
    from psgscoring import arousal_unet

    monkeypatch.setattr(arousals, "_PIECE_SAMPLES", 60 * 128)
    prepared = np.random.default_rng(0).standard_normal((3, 25_001)).astype(np.float32)
    prepared[:, 7_500:8_000] *= 4  # an arousal across a seam
    pieces = list(arousals.probabilities_by_piece(prepared, threads=2))
    whole = arousal_unet.predict(prepared, threads=1, weight="unet_v2")
    assert len(pieces) == 4
    np.testing.assert_allclose(np.concatenate(pieces), whole, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
def test_a_second_process_does_not_compile_again():
    staging._import_antropy()
    script = (
        "import numba; jit = numba.jit\n"
        "from apneaflow.sleep import staging; staging._import_antropy()\n"
        "from antropy.fractal import _higuchi_fd\n"
        "print(len(_higuchi_fd.stats.cache_hits), numba.jit is jit)"
    )
    outputs = (subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2))
    assert "1 True\n" in outputs


def test_a_function_is_compiled_even_where_it_cannot_be_cached():
    import numba

    without_a_file = eval("lambda x: 2 * x")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.jit("i8(i8)", cache=True)(without_a_file)
    assert staging.with_cache(numba.jit)("i8(i8)")(without_a_file)(21) == 42


@pytest.mark.slow
def test_a_log_says_when_a_worker_stages_a_night_and_not_when_the_stages_are_at_hand(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    night(tmp_path / "in/x.edf", {"C4-M1": slow_waves(900)}, 900)
    with progress():
        run_batch(request_for(tmp_path / "in", tmp_path / "out", CONFIG), in_workers)
        run_here(tmp_path / "in", tmp_path / "out", force=True)
    lines = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert lines == ["staging sleep in x", "scored   x", "scored   x"]


def test_a_terminal_shows_a_step_as_text_while_it_lasts(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with progress(), long_step("finding arousals in [/b]") as tell_share_done:
        tell_share_done(0.4)
        with long_step("another, which draws the bars anew"):
            pass
    shown = capsys.readouterr().out
    assert "finding arousals in [/b]" in shown and "40%" in shown
