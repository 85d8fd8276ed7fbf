"""Settings for sleep from EEG, for therapy, and for oximetry."""

from typing import Literal

from pydantic import Field

from apneaflow.config.section import Positive, Range, Seconds, Section, UpToOne


class Sleep(Section):
    """Stages and arousals from EEG. They need the extra `eeg`."""

    staging: bool = Field(True, description="Stage a night that has EEG and no hypnogram.")
    arousals: bool = Field(False, description="Find arousals in the EEG, EOG and chin EMG.")
    eeg_range_uv: Range = Field(
        (1, 500),
        description="An epoch of EEG is unusable if its size (RMS) from 2 to 8 Hz is under the first, or "
        "from 0.4 to 30 Hz over the second.",
    )
    max_railed_share: UpToOne = Field(
        0.5,
        description="An epoch of EEG is unusable if more than this share of its samples are at its lowest "
        "or highest value.",
    )
    min_usable_share: UpToOne = Field(
        0.5, description="The EEG, EOG or chin EMG is used only if its leads cover this share of the night."
    )


class Therapy(Section):
    """Positive airway pressure, as a mask's flow or pressure channel shows it."""

    pressure_cmh2o: Range = Field((3, 35), description="A mean pressure in this range is therapy.")
    shortest_s: Seconds = Field(600, description="A shorter time on the mask is a fitting, not therapy.")
    min_diagnostic_s: Seconds = Field(
        1200, description="With less counted time before therapy, the whole night counts as on therapy."
    )


class Oximetry(Section):
    """The `desaturations` table and the ODI. The detectors always use `held`."""

    baseline: Literal["held", "mean", "peak"] = Field(
        "held",
        description="A fall is measured from the level that SpO2 held before it, from the mean before it, or "
        "from the peak before it. `nights.odi_baseline` records it.",
    )
    baseline_s: Seconds = Field(
        120, description="With `mean`, the time before a fall over which SpO2 is averaged."
    )
    shortest_s: Positive = Field(10, description="With `mean`, a shorter dip is no desaturation.")


class CheyneStokes(Section):
    """Cheyne-Stokes breathing, by the scoring manual's rule."""

    cycle_s: Range = Field(
        (40, 600),
        description="Shortest and longest time from one event to the next. The rule sets no upper limit.",
    )
    min_per_hour: Positive = Field(
        5, description="Fewest central events an hour that must lie in runs of such cycles."
    )
    min_hours: Positive = Field(2, description="Shortest recording in which the pattern is looked for.")
    min_waxing: Positive = Field(
        1.2, description="How much larger the middle breaths between two events are than the first and last."
    )
