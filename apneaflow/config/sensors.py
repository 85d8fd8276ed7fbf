"""Settings of the sensors and of signal quality. "Ours" marks a value that its paper does not give."""

from typing import Literal

from pydantic import Field

from apneaflow.config.section import Band, Fraction, Frequency, NotNegative, Positive, Seconds, Section


class Quality(Section):
    """What is masked, and how much must be left for an index."""

    flat_s: Seconds = Field(
        60, description="A signal that is constant for this long is masked as a dead input."
    )
    clipped_s: Seconds = Field(8, description="A signal held at its limit for this long is saturated.")
    longest_apnea_s: Seconds = Field(
        120, description="No breathing for longer than this is taken as a sensor that came off, not an apnea."
    )
    silent_share: Fraction = Field(
        0.08, description="For `longest_apnea_s`, under this share of the usual size is no breathing."
    )
    min_rhythm_db: NotNegative = Field(
        5.5,
        description="A signal is masked as noise where its spectrum has no breathing peak this far above "
        "the background.",
    )
    min_hours: NotNegative = Field(0.5, description="Valid hours that an index needs.")
    min_hours_if_mostly_lost: NotNegative = Field(
        1, description="Valid hours that an index needs when over half of the night is masked."
    )
    min_relative_hours: Fraction = Field(
        0.8, description="A result is primary only if it covers this share of the best result's hours."
    )
    min_coherence: Fraction = Field(
        0.15,
        description="A PSG channel is masked where it follows no other one: their coherence (0 to 1) is "
        "under this.",
    )
    max_clipped_share: Fraction = Field(
        0.2,
        description="If more of an airflow signal's breaths are cut off at its limit, `aasm` gives no index.",
    )
    frozen_spo2_s: Positive = Field(1800, description="An SpO2 that does not change for this long is masked.")
    threshold_spread: Fraction = Field(
        0.15,
        description="The range shown with an index is found by lowering and raising the detector's "
        "threshold by this share.",
    )
    spo2_range_percent: tuple[Positive, Positive] = Field(
        (50, 100), description="An SpO2 reading outside this range is masked as a dropout."
    )


class Movement(Section):
    """Body movement on any breathing signal, and restlessness. Sizes are multiples of the nearby breaths."""

    swing_factor: Positive = Field(5, description="A swing of this size is a movement.")
    shift_factor: Positive = Field(
        1, description="A shift of the signal's whole level by this much is a movement."
    )
    margin_s: NotNegative = Field(1, description="Time on each side of a movement that is left out with it.")
    restless_share: Fraction = Field(
        0.2,
        description="Without a hypnogram, time with more than this share of movement does not count towards "
        "the index.",
    )
    restless_window_s: Seconds = Field(400, description="The window over which `restless_share` is measured.")


class Mattress(Section):
    """Bed sensors with any number of channels."""

    movement_factor: Positive = Field(4, description="Activity over this many times the usual is movement.")
    empty_load_share: Fraction = Field(
        0.7,
        description="On a sensor that feels weight, a load under this share of the usual is an empty bed.",
    )
    align_clock: bool = Field(True, description="Correct offset and drift against a PSG belt.")
    max_clock_offset_s: Positive = Field(14400, description="Largest offset that is searched for.")


class Belt(Section):
    """Piezoelectric and strain belts (Saatchi et al. 2024)."""

    band_hz: Band = Field((0.1, 1.0), description="Band-pass of the pause test.")
    pause_s: Seconds = Field(10, description="Pause time; the paper offers 10 to 20 s.")
    threshold_v: Positive = Field(0.3, description="Mean magnitude under which the belt is still.")
    volts_per_unit: Positive | None = Field(None, description="Scale of a signal that is not in V or mV.")
    relative_threshold: Fraction = Field(
        1 / 3,
        description="For a signal that is not in volts: movement under this share of the usual breath is "
        "stillness. Ours.",
    )


class Imu(Section):
    """Accelerometers on the abdomen or chest (Ricci et al. 2023)."""

    unit: Literal["auto", "g", "mg", "m/s2"] = Field("auto", description="`auto` infers it from gravity.")
    infant_band_hz: Band = Field(
        (0.5, 1.7),
        description="An infant's breathing. The paper's band ends at 0.9 Hz, or 54 breaths a minute.",
    )
    mother_band_hz: Band = Field((0.26, 0.33), description="A mother's breathing in skin-to-skin care.")
    smoothing_s: Positive = Field(0.25, description="Moving average after the band-pass. Ours.")
    pause_s: Seconds = Field(10, description="Stillness for this long is a pause.")
    threshold_m_s2: Positive = Field(0.05, description="A magnitude that varies less than this is stillness.")


class Radar(Section):
    """Continuous-wave Doppler radar (Wen et al.)."""

    carrier_ghz: Positive = Field(24, description="Sets the wavelength, and so the scale of displacement.")
    infant_heart_band_hz: Band = Field((1.2, 3.5), description="Where an infant's heart rate is looked for.")
    pause_s: Seconds | None = Field(
        None, description="Pause time. Empty means 3 s at an infant's rate, else 10 s."
    )
    relative_threshold: Fraction = Field(
        0.3, description="Movement under this share of the usual breath is stillness. Ours."
    )
    longest_apnea_s: Seconds = Field(
        300, description="Replaces `quality.longest_apnea_s`, since a radar cannot fall off."
    )


class Capacitive(Section):
    """Capacitive garments (Naranjo Hernández et al.)."""

    unit: Literal["auto", "counts", "hz"] = Field("auto", description="`auto` takes under 100000 as counts.")
    gate_s: Positive = Field(0.05, description="Gate over which the oscillator is counted.")
    low_pass_hz: Frequency = Field(4, description="Cut-off of the fourth-order Butterworth filter.")
    pause_s: Seconds = Field(10, description="Stillness for this long is a pause. Ours.")
    relative_threshold: Fraction = Field(
        0.2, description="Movement under this share of the usual breath is stillness. Ours."
    )
