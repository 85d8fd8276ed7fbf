"""The dataflow of one night, from its files to its Parquet tables."""

from prefect import flow

from apneaflow.batch.job import Job, PendingNight
from tasks.detect import detect, detect_combined
from tasks.evaluate import evaluate
from tasks.ingest import ingest
from tasks.preprocess import remove_spikes, take_envelope
from tasks.write import write


@flow(name="apneaflow-night", persist_result=False, validate_parameters=False)
def night(job: Job) -> PendingNight:
    """Ingest; for each channel remove spikes, take the envelope and detect; evaluate; write Parquet."""
    config = job.config
    study = ingest(job.spec, config, job.eeg_cache, job.earlier)

    findings = []
    for part in study.to_score:  # the night; then any part on therapy, and the home sensors by themselves
        by_channel = []
        for channel in part.channels:
            cleaned = remove_spikes(channel, part, config, wait_for=[study])
            envelope = take_envelope(cleaned, config)
            by_channel.append(detect(envelope, part, config))  # against the channel's adaptive baseline
        findings.append(detect_combined(by_channel, part, config))

    rows = evaluate(study, findings, config)
    return write(rows, study, findings, job)
