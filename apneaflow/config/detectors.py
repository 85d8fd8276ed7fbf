"""Settings of the detectors."""

from typing import Literal

from pydantic import Field

from apneaflow.config.section import Band, Fraction, NotNegative, Positive, Seconds, Section


class Envelope(Section):
    """The published method (Guerrero-Mora et al. 2013). "Ours" marks what the paper leaves open."""

    band_hz: Band = Field((0.05, 2.0), description="Band-pass before anything else. Ours.")
    activity_window_s: Seconds = Field(300, description="Moving average that gives the spike threshold.")
    spike_factor: Positive = Field(
        3,
        description="Activity over this many times its average is a spike. Ours: the paper's 1 would "
        "discard half of a quiet night.",
    )
    spike_floor: NotNegative = Field(0, description="Activity up to this, in its own unit, is never a spike.")
    extremum_floor: NotNegative = Field(
        0.15, description="Extrema under this share of the nearby typical one are ignored. Ours."
    )
    longest_half_breath_s: Seconds = Field(
        8, description="The amplitude is zero where no extremum is kept for longer than this. Ours."
    )
    baseline_s: Seconds = Field(60, description="Baseline period, and the length of a long segment.")
    long_segment_baseline: Literal["moving", "segment", "start"] = Field(
        "moving",
        description="A moving mean over `baseline_s`, the segment's mean (the paper's text), "
        "or the mean of its first `baseline_s` (the paper's formula).",
    )
    mu: Fraction = Field(0.98, description="Memory per second of a short segment's baseline. Ours.")
    threshold: Fraction = Field(0.5, description="An event is amplitude under this share of the baseline.")
    min_duration_s: Seconds | None = Field(
        None, description="Shortest event. Empty means the population's: the paper's 10 s for adults."
    )


class Drops(Section):
    """The fall in amplitude that is one unit of evidence on each sensor."""

    nasal_pressure: Fraction = Field(0.55, description="Pressure goes with flow squared, so it falls most.")
    thermistor: Fraction = Field(0.33, description="Temperature understates a fall in flow.")
    flow: Fraction = Field(0.45, description="Flow from a sensor of unknown or linear response.")
    effort: Fraction = Field(0.35, description="Belts, and every sensor of chest movement.")


class Adaptive(Section):
    """Our detector. Defaults were calibrated on three real nights; see accuracy.md."""

    drops: Drops = Drops()
    threshold: Positive = Field(1.0, description="Evidence that makes an event.")
    lone_event_margin: NotNegative = Field(
        0.15,
        description="Without SpO2, events count only within five minutes of one that clears the threshold "
        "by this much: true events come in runs, and restless breathing gives many near misses.",
    )
    desaturation_weight: NotNegative = Field(
        0.8, description="Evidence that a 3% desaturation adds, over none at all."
    )
    agreement_weight: NotNegative = Field(
        0.15, description="Share by which evidence grows when both airflow and the chest give it."
    )
    arousal_weight: NotNegative = Field(0.4, description="Evidence that an allowed arousal adds.")
    baseline_s: Seconds = Field(120, description="Window of the baseline, as in the scoring manual.")
    apnea_drop: Fraction = Field(
        0.75, description="A sustained fall in airflow this deep is an apnea by itself."
    )
    chest_apnea_drop: Fraction = Field(0.65, description="The same for the chest, which often struggles on.")


class Aasm(Section):
    """The scoring manual's rules (Berry et al. 2012)."""

    hypopnea_rule: Literal["1A", "1B", "chicago"] = Field("1A", description="See methods.md.")
    apnea_drop: Fraction = Field(0.9, description="Fall in flow that makes an apnea.")
    hypopnea_drop: Fraction = Field(0.3, description="Fall in flow that may be a hypopnea.")
    baseline_s: Seconds = Field(120, description="Time before an event that gives its baseline.")
    steady_variation: Fraction = Field(
        0.25, description="Breathing is steady if its amplitude's SD is under this share of the mean. Ours."
    )


class Linking(Section):
    """How events are tied to effort, desaturations and arousals."""

    use_arousals: bool = Field(False, description="Let detectors use the arousals in the scoring file.")
    arousal_within_s: NotNegative = Field(5, description="Latest start of an arousal after an event's end.")
    nadir_within_s: Seconds = Field(45, description="Latest SpO2 nadir after an event's end.")
    absent_effort: Fraction = Field(0.2, description="Effort under this share of its baseline is absent.")


class BreathSettings(Section):
    """The `breaths` table."""

    method: Literal["swings", "peaks", "zero_crossings"] = Field(
        "swings",
        description="How breaths are found: by our turning points (`swings`), or by either method of "
        "Saatchi et al. 2024.",
    )
    smallest_swing: Fraction = Field(
        0.3,
        description="For `swings`: a rise and fall under this share of the nearby large breaths is not a "
        "breath.",
    )
    rate_period_s: Seconds = Field(30, description="Period over which `mean_rate_bpm` is averaged.")
