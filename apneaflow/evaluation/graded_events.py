"""What a review's figures need from the graded events that it began as, or was filtered from."""

import numpy as np

from apneaflow.config.detectors import Aasm, Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection.detectors import combine_channels, detect_on_channel
from apneaflow.detection.hypopnea_rules import meets_rule
from apneaflow.model.detections import NightFindings
from apneaflow.model.spans import moved
from apneaflow.model.types import Events


def graded_events(findings: NightFindings, config: Config) -> Events | None:
    """Detect the graded events with the default settings, so that no later setting alters a signed figure."""
    night = findings.night
    if night.spo2 is None:
        return None
    config = config.model_copy(update={"detectors": ("adaptive",), "adaptive": Adaptive(), "aasm": Aasm()})
    envelopes = (moved(envelope, night.span, envelope.channel.span) for envelope in findings.envelopes)
    by_channel = [detect_on_channel(envelope, night, config) for envelope in envelopes]
    detections = combine_channels(by_channel, night, config).detections
    return next(detection.before_rule for detection in detections if detection.before_rule is not None)


def with_aasm_types(reviewed: Events, rule: str | None, graded: Events | None) -> Events:
    """Give each reviewed event its type by the manual's thresholds.

    A reviewer who keeps a graded event, or moves its ends, does not say that it meets those thresholds. The
    reviewer's type holds for an added event, an apnea made a hypopnea or the reverse, and under a named rule.
    """
    types = reviewed.type.copy()
    if not rule and graded is not None:
        is_same_kind = (reviewed.type == "hypopnea")[:, None] == (graded.type == "hypopnea")
        is_kept = reviewed.overlaps(graded) & is_same_kind
        has_its_type = (is_kept & (graded.aasm_type == graded.type)).any(axis=1)
        in_reviewed, in_graded = np.nonzero(is_kept & ~has_its_type[:, None])
        types[in_reviewed] = graded.aasm_type[in_graded]
    return reviewed.with_evidence({"aasm_type": types})


def with_never_offered(reviewed: Events, rule: str | None, graded: Events | None) -> Events:
    """Add the times of the graded events that the review's rule had hidden from the reviewer."""
    if not rule or graded is None:
        return reviewed
    left_out = graded.take(~meets_rule(rule, graded) & ~graded.overlaps(reviewed).any(axis=1))
    onset_s = np.append(reviewed.onset_s, left_out.onset_s)
    return Events(onset_s, np.append(reviewed.duration_s, left_out.duration_s))
