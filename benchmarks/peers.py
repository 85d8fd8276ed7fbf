"""The open tools that apneaflow is compared with, run as their documentation says."""

import logging
import warnings
from pathlib import Path

import pandas as pd

from apneaflow.dsp.intervals import Array

_STAGE_NAMES = {"N1": "N1", "N2": "N2", "N3": "N3", "N4": "N3", "REM": "R"}
# Reads the three leads of the EDF in its first argument, and writes the stages to its second.
YASA_SCRIPT = """
import sys, mne, yasa
leads = {"eeg_name": "C4-M1", "eog_name": "E1-M2", "emg_name": "Chin"}
raw = mne.io.read_raw_edf(sys.argv[1], include=list(leads.values()), preload=True)
yasa.SleepStaging(raw, **leads).predict().hypno.str.lower().rename("stage").to_csv(sys.argv[2])
"""


def psgscoring_events(data: Path, name: str) -> pd.DataFrame:
    """Read and score one night with the clinical profile."""
    import mne
    from psgscoring import run_pneumo_analysis

    logging.disable(logging.WARNING)
    lines = (data / "psg" / f"{name} Sleep profile.txt").read_text().splitlines()
    hypnogram = [_STAGE_NAMES.get(line.split(";")[1].strip(), "W") for line in lines if line[:1].isdigit()]
    with warnings.catch_warnings(action="ignore"):
        raw = mne.io.read_raw_edf(data / "psg" / f"{name}.edf", preload=True, verbose="error")
        channels = {"flow": "Flow Th", "thorax": "Thorax", "spo2": "SpO2"}
        result = run_pneumo_analysis(raw, hypnogram, channels, scoring_profile="aasm_v3_breath_dual")
    return pd.DataFrame(result["respiratory"]["events"])


def neurokit_peaks_s(record: Path) -> Array:
    import neurokit2

    cleaned = neurokit2.rsp_clean(pd.read_csv(record).resp, sampling_rate=125)
    return neurokit2.rsp_peaks(cleaned, sampling_rate=125)[1]["RSP_Peaks"] / 125
