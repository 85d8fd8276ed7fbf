"""One breathing channel for each sensor, made from that device's files alone and then put on the night."""

from dataclasses import replace

from apneaflow.config.names import EFFORT_ROLES, PSG_ROLES, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.ingest.suggestions import agreed_setting, breathing_labels
from apneaflow.ingest.timeline import Timeline
from apneaflow.model.findings import Note, finding
from apneaflow.model.spans import moved
from apneaflow.model.types import Channel
from apneaflow.preprocess.channel import SHORTEST_S, SLOWEST_RATE_HZ, SensorContext, UnusableSignalsError
from apneaflow.preprocess.clock_sync import aligned
from apneaflow.preprocess.cross_check import cross_checked
from apneaflow.sensors import FRONT_ENDS
from apneaflow.system.errors import InputError


def _channel(role: str, device: Timeline, context: SensorContext, notes: list[Note]) -> Channel | None:
    """Make a channel on the device's own time line. An unusable sensor gets a note, and others are scored."""
    if not (signals := device.read_all(role)):
        return None
    notes += [note for signal in signals for note in signal.notes]
    activity = device.read_all("activity") if role == "mattress" else []
    context = replace(context, role=role, seconds=device.seconds, activity=activity[0] if activity else None)
    try:
        if (rate_hz := min(signal.rate_hz for signal in signals)) < SLOWEST_RATE_HZ:
            raise UnusableSignalsError(f"{rate_hz:g} Hz is too slow for breathing", "Check the time unit")
        if device.seconds < SHORTEST_S:
            raise UnusableSignalsError(f"it lasts only {device.duration_s:g} s", "Check the time unit")
        return FRONT_ENDS[role](signals, context)
    except UnusableSignalsError as error:
        fault = InputError(device.having(role)[0].recording.path, *error.args)
        notes.append(finding("sensor_unusable", role=role, **fault.facts))
        return None


def _psg_channels(timeline: Timeline, context: SensorContext, notes: list[Note]) -> list[Channel]:
    psg = timeline.psg
    channels = [channel for role in PSG_ROLES if (channel := _channel(role, psg, context, notes))]
    channels = cross_checked(channels, context.population, context.config.quality)
    return [moved(channel, psg.span, timeline.span) for channel in channels]


def _device_channels(
    kind: str, timeline: Timeline, context: SensorContext, notes: list[Note]
) -> list[Channel]:
    """Make a channel for each device of this kind that ran at the same time."""
    channels: list[Channel] = []
    for device in map(timeline.only, timeline.tracks(kind)):
        if channel := _channel(kind, device, context, notes):
            name = f"{kind}_{len(channels) + 1}" if channels else kind
            channels.append(moved(replace(channel, name=name), device.span, timeline.span))
    return channels


def _mask_flow(timeline: Timeline, context: SensorContext) -> Channel | None:
    psg = timeline.psg
    if psg.seconds >= SHORTEST_S and (signals := psg.read_all("mask_flow")):
        channel = FRONT_ENDS["flow"](signals, replace(context, role="flow", seconds=psg.seconds))
        return moved(channel, psg.span, timeline.span) if channel.valid.any() else None
    return None


def _on_belt_clock(channels: list[Channel], timeline: Timeline, config: Config) -> list[Channel]:
    """Correct the clock of a mattress that has a file of its own against the clearest belt."""
    belts = [channel for channel in channels if channel.role in EFFORT_ROLES]
    has_own_file = len(timeline.having(*EFFORT_ROLES)) < len(timeline.parts)
    if not (belts and has_own_file and config.mattress.align_clock):
        return channels
    belt = max(belts, key=lambda belt: belt.signal_quality_score)
    reach_s = config.mattress.max_clock_offset_s
    return [
        aligned(channel, belt, reach_s) if channel.role == "mattress" else channel for channel in channels
    ]


def _no_breathing(timeline: Timeline, notes: list[Note], config: Config) -> InputError:
    recording = timeline.parts[0].recording
    faults = "; ".join(note.message for note in notes if note.kind == "channel" and note.needs_attention)
    labels = ", ".join(source.label for source in recording.sources[:40])
    remedy = "Name one in the config, as in channels.thorax=LABEL, or give the sensor kind"
    if breathing := breathing_labels(timeline.parts, config):
        remedy = f"These look like breathing: {', '.join(breathing)}. "
        remedy += f"Give each its role in channels, from {', '.join(PSG_ROLES)}"
        if line := agreed_setting(breathing):
            remedy += f", as in {line}"
    return InputError(
        recording.path,
        f"no usable breathing channel among: {labels}" + (f" ({faults})" if faults else ""),
        remedy,
    )


def breathing_channels(
    timeline: Timeline, context: SensorContext, notes: list[Note]
) -> tuple[list[Channel], Channel | None]:
    """Give the channels to score, and a therapy mask's flow if that ever shows breathing."""
    channels = _psg_channels(timeline, context, notes)
    for kind in SENSOR_KINDS:
        channels += _device_channels(kind, timeline, context, notes)
    mask_flow = _mask_flow(timeline, context)
    if not channels and mask_flow:
        channels = [mask_flow]
    if not channels:
        raise _no_breathing(timeline, notes, context.config)
    channels = _on_belt_clock(channels, timeline, context.config)
    notes += [note for channel in channels for note in channel.notes]
    return channels, mask_flow
