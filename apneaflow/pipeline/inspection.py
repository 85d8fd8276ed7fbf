"""What was understood of a file, as plain data. Nothing here comes from a header's patient fields.

`ingest` is imported late: it brings in SciPy, which a scoring or a manifest does not need.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apneaflow.config.names import BREATHING_ROLES, EVENT_TYPES, STAGES
from apneaflow.config.schema import Config
from apneaflow.io.discovery.file_types import file_kind
from apneaflow.io.discovery.manifest import NightSpec, read_manifest
from apneaflow.io.parsed import Recording, ScoringFile
from apneaflow.io.privacy import withholding
from apneaflow.io.recording import open_recording
from apneaflow.io.review import read_review
from apneaflow.io.scorings import read_scoring
from apneaflow.io.scorings.anchoring import count_labels
from apneaflow.io.wfdb.files import header_of
from apneaflow.system.errors import InputError
from apneaflow.system.text import first_bytes

Facts = dict[str, Any]


def _label_facts(scoring: ScoringFile, config: Config) -> Facts:
    meanings, unmapped = count_labels(scoring, config.scoring)
    return {
        "rows": len(scoring.marks),
        "event_counts": {name: meanings[name] for name in EVENT_TYPES if meanings[name]},
        "stage_counts": {name: meanings[name] for name in STAGES if meanings[name]},
        "other_counts": {name: n for name, n in meanings.items() if name not in EVENT_TYPES + STAGES},
        "unmapped_labels": dict(unmapped.most_common()),
    }


def _recording_facts(recording: Recording, sensor: str | None, config: Config) -> Facts:
    from apneaflow.ingest.roles import assign_roles
    from apneaflow.preprocess.oximeter import read_spo2

    roles = assign_roles(recording, sensor or config.input.sensor, config)
    role_of = {source: role for role, sources in roles.sources.items() for source in sources}
    notes = [*recording.notes, *roles.notes]
    for source, role in role_of.items():
        signal = source.read()
        notes += [*signal.notes, *(read_spo2(signal, 1, config)[-1] if role == "spo2" else ())]
    facts: Facts = {
        "kind": "recording",
        "format": recording.format,
        "start_time": str(recording.start) if recording.start else None,
        "duration_s": recording.duration_s,
        "simulated": recording.simulated,
        "channels": [
            {
                "label": s.label,
                "role": role_of.get(s),
                "rate_hz": s.rate_hz,
                "unit": s.unit,
                "problem": s.problem,
            }
            for s in recording.sources
        ],
        "gaps": [{"onset_s": onset_s, "duration_s": duration_s} for onset_s, duration_s in recording.gaps_s],
        "repairs": [note.message for note in notes] + ([str(roles.ambiguity)] if roles.ambiguity else []),
    }
    if not roles.sources.keys() & set(BREATHING_ROLES):
        from apneaflow.ingest.suggestions import breathing_labels
        from apneaflow.ingest.timeline import Part

        facts["looks_like_breathing"] = breathing_labels([Part(recording, roles, 0)], config)
    return facts | (_label_facts(recording.annotations, config) if recording.annotations else {})


def inspect_file(path: Path, sensor: str | None, config: Config) -> Facts:
    """Describe a recording, scoring, review or manifest, as `apneaflow inspect` shows it."""
    path = header_of(path)
    first_bytes(path)  # for its error, which names a file that is missing or empty
    with withholding([path], config.input.encoding) as withholder:
        facts = _file_facts(path, sensor, config)
    for channel in facts.get("channels", ()):
        channel["label"] = withholder.label(channel["label"])
    for name in facts.keys() & {"repairs", "looks_like_breathing"}:
        facts[name] = list(map(withholder.message, facts[name]))
    if labels := facts.get("unmapped_labels"):
        facts["unmapped_labels"] = {withholder.label(label): count for label, count in labels.items()}
    return facts


def _file_facts(path: Path, sensor: str | None, config: Config) -> Facts:
    kind = file_kind(path, config)
    if kind == "manifest":
        specs = read_manifest(path, config.input)
        return {"kind": "manifest", "format": "table", "nights": [_night_facts(spec) for spec in specs]}
    if kind == "review":
        review = read_review(path, config)
        facts = {"kind": kind, "format": "table", "reviewer": review.reviewer, "signed_at": review.signed_at}
        return facts | {"events": dict(Counter(review.events.type.tolist()))}
    if kind in ("recording", "archive") or sensor:
        return _recording_facts(open_recording(path, config.input), sensor, config)
    scoring = read_scoring(path, config)
    first = next((mark.onset for mark in scoring.marks if not isinstance(mark.onset, float)), scoring.start)
    facts = {"kind": "scoring", "format": scoring.format, "start_time": str(first) if first else None}
    return facts | _label_facts(scoring, config) | {"repairs": [note.message for note in scoring.notes]}


def _night_facts(spec: NightSpec) -> Facts:
    files = [{name: str(value) for name, value in vars(row).items() if value} for row in spec.rows]
    return {"subject_id": spec.subject_id, "night": spec.night, "files": files, "exclude": spec.exclude}


def night_problems(spec: NightSpec, config: Config) -> Iterator[tuple[bool, str]]:
    """Yield what a run would trip over, each with whether it fails the night. No breathing is examined."""
    from apneaflow.ingest.annotations import read_annotations
    from apneaflow.ingest.earlier import NEW_NIGHT
    from apneaflow.ingest.recordings import open_timeline
    from apneaflow.ingest.review import chosen_review

    if spec.problem:
        yield True, spec.problem
        return
    try:
        with withholding(spec.files, config.input.encoding) as withholder:
            timeline = open_timeline(spec, config)
            withholder.meet(timeline.labels)
            read_annotations(spec, timeline, config, timeline.notes)
            chosen_review(spec, NEW_NIGHT, timeline, config, timeline.notes)
    except (InputError, OSError) as error:
        yield True, str(error)
        return
    if not any(timeline.tracks(role) for role in BREATHING_ROLES):
        yield True, f"{spec.files[0]}: no label is a known breathing channel. Set channels or the sensor."
    yield from ((False, withholder.note(note).message) for note in timeline.notes if note.needs_attention)
