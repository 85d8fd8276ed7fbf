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
        0.15, description="Peaks and troughs under this share of the large ones nearby are ignored. Ours."
    )
    longest_half_breath_s: Seconds = Field(
        8, description="The amplitude is zero where there is no peak or trough for longer than this. Ours."
    )
    baseline_s: Seconds = Field(60, description="Baseline period, and the length of a long segment.")
    long_segment_baseline: Literal["moving", "segment", "start"] = Field(
        "segment",
        description="The segment's mean (the paper's text), the mean of its first `baseline_s` (the paper's "
        "formula), or a moving mean over `baseline_s` (not in the paper; long events lower it).",
    )
    mu: Fraction = Field(
        0.98,
        description="In a short segment, the share of the baseline that is kept from one second to the "
        "next. Ours.",
    )
    threshold: Fraction = Field(0.5, description="An event is amplitude under this share of the baseline.")
    min_duration_s: Seconds | None = Field(
        None, description="Shortest event. Empty means the population's: the paper's 10 s for adults."
    )


class Drops(Section):
    """The fall in breath size that gives one unit of evidence on each sensor."""

    nasal_pressure: Fraction = Field(0.42, description="Pressure goes with flow squared, so it falls most.")
    thermistor: Fraction = Field(0.4, description="Temperature understates a fall in flow.")
    flow: Fraction = Field(0.45, description="Flow from a sensor of unknown or linear response.")
    effort: Fraction = Field(0.3, description="Belts, and every sensor of chest movement.")


class Adaptive(Section):
    """Our detector; see methods.md. The defaults were tuned on the real nights in accuracy.md."""

    drops: Drops = Drops()
    threshold: Positive = Field(
        1.0,
        description="A run of reduced breaths is an event if its score, called evidence, reaches this. "
        "Lower finds more.",
    )
    baseline_s: Seconds = Field(120, description="Window of the baseline, as in the scoring manual.")
    baseline_percentile: float = Field(
        80,
        gt=0,
        lt=100,
        description="The baseline is this percentile of breath size, so that events do not lower it.",
    )
    recovery_weight: NotNegative = Field(
        0.4,
        description="Recovery breaths above the baseline make a drop look deeper. Only this share of their "
        "excess counts.",
    )
    reduced_drop: Fraction = Field(
        0.4, description="An event extends over the adjoining breaths that are this far under the baseline."
    )
    apnea_drop: Fraction = Field(
        0.75, description="A fall in airflow this deep, for the shortest event's length, is an apnea."
    )
    chest_apnea_drop: Fraction = Field(
        0.65,
        description="The fall that makes an apnea on a chest sensor. It is lower, since the chest keeps "
        "moving in an obstruction.",
    )
    movement_within_s: NotNegative = Field(
        40, description="A movement within this time of a run lowers the run's evidence."
    )
    after_movement_penalty: NotNegative = Field(
        0.5,
        description="Evidence taken from a run that follows a movement, when breathing is still settling.",
    )
    before_movement_penalty: NotNegative = Field(
        0.2,
        description="Evidence taken from a run that ends in a movement. It is smaller, since true events "
        "often do.",
    )
    lone_event_margin: NotNegative = Field(
        0.42,
        description="Without SpO2: the extra evidence (margin) that an isolated event needs when breathing "
        "is irregular.",
    )
    steady_variation: Fraction = Field(
        0.04,
        description="Breathing is steady, and no margin is needed, if a quarter of the breaths differ in "
        "size from the one before by less than this share.",
    )
    irregular_variation: Fraction = Field(
        0.08,
        description="Breathing is fully irregular, and the whole margin is needed, from this difference in "
        "size on.",
    )
    fidgeting_margin: NotNegative = Field(
        1, description="Added to the margin where the sleeper also moves often."
    )
    fidgeting_share: Fraction = Field(
        0.02, description="The sleeper moves often if movement fills this share of ten minutes."
    )
    clear_event_margin: NotNegative = Field(
        0.35, description="An event is clear if its evidence is this far over the threshold."
    )
    company_count: int = Field(
        20,
        ge=1,
        description="An event with this many clear events nearby is not isolated, and needs no margin.",
    )
    company_within_s: Seconds = Field(
        1800, description="Clear events count as nearby within this time before or after an event."
    )
    agreement_weight: NotNegative = Field(
        0.15, description="Evidence is raised by this share when both airflow and the chest are recorded."
    )
    thermistor_penalty: NotNegative = Field(
        0.8, description="Evidence taken from a drop that the thermistor shows and the other sensors do not."
    )
    unchanged_drop: Fraction = Field(
        0.12,
        description="A drop in nasal pressure is taken as mouth breathing if the thermistor and belts fall "
        "by less than this.",
    )
    desaturation_weight: NotNegative = Field(
        0.6, description="Evidence that a 3% desaturation adds, over none at all."
    )
    neutral_fall_percent: Positive = Field(
        2.1,
        description="After a 15 s run, a larger fall in SpO2 adds evidence and a smaller one takes some "
        "away.",
    )
    arousal_weight: NotNegative = Field(
        0.4,
        description="Evidence that an arousal adds, if `sleep.arousals` or `linking.use_arousals` is set.",
    )
    least_breathing_evidence: NotNegative = Field(
        0.2,
        description="The least evidence that must come from breathing, so that a desaturation alone is no "
        "event.",
    )


class Aasm(Section):
    """The scoring manual's rules (Berry et al. 2012)."""

    hypopnea_rule: Literal["1A", "1B", "chicago"] = Field(
        "1A", description="The lab's rule; see methods.md. `1B` and `chicago` apply to `adaptive` too."
    )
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
