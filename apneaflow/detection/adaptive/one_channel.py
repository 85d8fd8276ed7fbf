"""`adaptive` on one channel alone."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import Levels, measure_levels
from apneaflow.detection.adaptive.decision import Case, decide, lone_margins, with_clear_apneas
from apneaflow.detection.adaptive.evidence import clear_apneas, convincing_drop, testimony
from apneaflow.detection.adaptive.runs import Limits, Runs, possible_runs
from apneaflow.detection.counting import CountedTime
from apneaflow.model import ENVELOPE_RATE_HZ, ChannelEnvelope, Detection, Night, Trace
from apneaflow.names import GRADED


@dataclass(frozen=True, kw_only=True)
class AdaptiveDetection(Detection):
    """With the parts of the work that the combined result uses again."""

    levels: Levels
    apneas: Runs


def _trace(levels: Levels, drop: float) -> Trace:
    envelope = levels.envelope
    baseline = np.where(levels.channel.valid, (levels.baseline * envelope.gain)[::ENVELOPE_RATE_HZ], np.nan)
    return Trace((envelope.amplitude * envelope.gain)[::ENVELOPE_RATE_HZ], baseline, baseline * (1 - drop))


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> AdaptiveDetection:
    settings, channel = config.adaptive, envelope.channel
    levels, limits = measure_levels(envelope, settings), Limits.of(channel, night, config)
    apneas = clear_apneas(levels, limits, settings)
    found = possible_runs(envelope.amplitude / levels.large, levels.irregularity, apneas, limits)
    said = testimony(levels, found, settings)
    evidence = with_clear_apneas(
        said.evidence, said.movement_penalty, len(apneas), channel.is_airflow, settings
    )
    case = Case(
        runs=found,
        evidence=evidence,
        margins=lone_margins(levels, found, settings),
        columns={"drop": said.drop, "recovery": said.recovery},
        apneas=apneas,
        is_reduced=levels.share < 1 - settings.reduced_drop,
        limits=limits,
        time=CountedTime.of([channel], night),
    )
    return AdaptiveDetection(
        "adaptive",
        channel.name,
        trace=_trace(levels, convincing_drop(channel, settings)),
        hypopnea_rule=GRADED,
        levels=levels,
        apneas=apneas,
        **case.time.results(
            lambda factor: decide(case, factor * settings.threshold, settings)[0], config.quality
        ),
    )
