"""Settings of the detectors."""

from typing import Literal

from pydantic import Field

from apneaflow.config.retired import RetiredAdaptive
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
    baseline_s: Seconds = Field(
        60,
        description="A segment of this length or more is long. It is also the baseline period, which long "
        "segments use only if `long_segment_baseline` is `start` or `moving`.",
    )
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


class Adaptive(RetiredAdaptive):
    """The default detector; see methods.md."""

    hypopnea_rule: Literal["graded", "1A", "1B", "chicago"] | None = Field(
        None,
        description="The lab's rule for the primary result; see methods.md. Children get `1A` for `1B`. "
        "Empty means `aasm.hypopnea_rule` if that is `1B` or `chicago`, and else `graded`.",
    )
    drops: Drops = Drops()
    threshold: Positive = Field(
        1.0,
        description="A dip in breathing is an event if its score, called evidence, reaches this. "
        "Lower finds more.",
    )
    baseline_s: Seconds = Field(
        120, description="Time on each side that gives the baseline. The scoring manual looks this far back."
    )
    baseline_percentile: float = Field(
        80,
        gt=0,
        lt=100,
        description="The baseline is this percentile of breath size, so that events do not lower it.",
    )
    reduced_drop: Fraction = Field(
        0.4,
        description="An apnea extends over the adjoining breaths that are this far under the baseline. "
        "That is about the manual's 30% under a typical breath.",
    )
    apnea_drop: Fraction = Field(
        0.7,
        description="A fall in airflow this deep, for the shortest event's length, is an apnea. On nasal "
        "pressure, which goes with flow squared, 70% means a fall of 91%.",
    )
    chest_apnea_drop: Fraction = Field(
        0.65,
        description="The fall that makes an apnea on a chest sensor, which keeps moving in an obstruction. "
        "On every sensor, an apnea is also this far under the breaths beside it.",
    )
    least_breathing_evidence: NotNegative = Field(
        0.5,
        description="The least evidence that must come from breathing, so that a desaturation alone is no "
        "event. A channel with less does not show the dip.",
    )
    agreement_weight: NotNegative = Field(
        0.15,
        description="Evidence is raised by this share when both airflow and the chest are recorded, since "
        "two sensors seldom dip together by chance.",
    )
    desaturation_weight: NotNegative = Field(
        0.5,
        description="The evidence that a 3% desaturation or an arousal adds. If SpO2 is valid and the dip "
        "has neither, this much is added to its margin.",
    )
    movement_within_s: NotNegative = Field(
        40, description="A movement within this time of a dip lowers its evidence."
    )
    movement_penalty: NotNegative = Field(
        1.3,
        description="Evidence taken from a dip by a movement as long as the shortest event, since people "
        "breathe unevenly when they stir. A shorter movement takes less.",
    )
    lone_event_margin: NotNegative = Field(
        0.7,
        description="The extra evidence (margin) that an isolated dip needs in irregular breathing, unless "
        "a desaturation or an arousal confirms it.",
    )
    steady_variation: Fraction = Field(
        0.04,
        description="Breathing is steady if a quarter of the breaths differ in size from the one before by "
        "less than this share. From twice this share it is irregular, and the whole margin is needed.",
    )
    fidgeting_margin: NotNegative = Field(
        1.2, description="Added to the margin where the sleeper also moves often, and so may be awake."
    )
    fidgeting_share: Fraction = Field(
        0.02, description="The sleeper moves often if movement fills this share of the time nearby."
    )
    clear_event_margin: NotNegative = Field(
        0.6, description="An event is clear if it has its margin, or this much evidence over the threshold."
    )
    company_count: int = Field(
        20,
        ge=1,
        description="A dip with this many clear events nearby is not isolated, and needs no margin.",
    )
    company_within_s: Seconds = Field(
        1800, description="Clear events and movements are nearby within this time before or after a dip."
    )


class Aasm(Section):
    """The scoring manual's rules (Berry et al. 2012)."""

    hypopnea_rule: Literal["1A", "1B", "chicago"] = Field(
        "1A", description="The rule of `aasm`; see methods.md, and `adaptive.hypopnea_rule`."
    )
    apnea_drop: Fraction = Field(
        0.9, description="Fall in flow that makes an apnea, also under a named rule of `adaptive`."
    )
    hypopnea_drop: Fraction = Field(
        0.3, description="Fall in flow that may be a hypopnea, also under a named rule of `adaptive`."
    )
    baseline_s: Seconds = Field(120, description="Time before an event that gives its baseline.")
    steady_variation: Fraction = Field(
        0.25, description="Breathing is steady if its amplitude's SD is under this share of the mean. Ours."
    )


class Linking(Section):
    """How events are tied to effort, desaturations and arousals."""

    use_arousals: bool = Field(False, description="Let detectors use the arousals in the scoring file.")
    arousal_within_s: NotNegative = Field(
        5, description="Latest start of an arousal after an event's end. Ours."
    )
    nadir_within_s: Seconds = Field(
        45,
        description="A fall of SpO2 must reach 3%, or its nadir, this soon after an event's end. Ours.",
    )
    absent_effort: Fraction = Field(
        0.2, description="Effort under this share of its baseline is absent. Ours."
    )

    def allows_arousals(self, source: str) -> bool:
        """Use a scorer's arousals only on request: they lie at the scored events and inflate agreement."""
        return source == "automatic" or self.use_arousals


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
