"""Arousals from the published model `unet_v2` in psgscoring. Nothing else of that package is used."""

from apneaflow.sleep.leads import Lead

_MODEL = "unet_v2"
_LEAST_SLEEP_BETWEEN_S = 10  # the scoring manual's


def find_arousals(eeg: Lead, eog: Lead, emg: Lead) -> list[list[float]]:
    """Onset and duration of each, whatever the stage."""
    from psgscoring import arousal_unet

    is_available, reason = arousal_unet.available(_MODEL)
    if not is_available:
        raise RuntimeError(reason)
    seconds = min(len(lead.samples_uv) / lead.rate_hz for lead in (eeg, eog, emg))
    inputs: list[object] = []
    for lead in (eeg, eog, emg):
        inputs += [lead.samples_uv[: round(seconds * lead.rate_hz)], lead.rate_hz]
    found = arousal_unet.detect_arousals_unet(
        *inputs,
        ["N2"] * (len(eeg.is_usable) + 1),
        min_interval_s=_LEAST_SLEEP_BETWEEN_S,
        threads=1,
        weight=_MODEL,
    )
    if not found["success"]:
        raise RuntimeError(found["error"])
    return [[event["onset_s"], event["duration_s"]] for event in found["events"]]
