"""Print most figures of docs/accuracy.md: python -m benchmarks.accuracy"""

import itertools
import tempfile
from operator import ge, gt, lt
from pathlib import Path

import numpy as np
import pandas as pd

from apneaflow import load_config, score
from apneaflow.evaluation.cohort_agreement import index_agreement, limit_intervals
from apneaflow.io.discovery.manifest import read_manifest
from apneaflow.research.trials import run_trial
from apneaflow.research.tune import save_best, tuning_trials
from apneaflow.simulation import instruments
from apneaflow.simulation.cohort import START
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks import peers, real_nights, staging
from benchmarks.edf_files import write_edf
from benchmarks.planted import length_errors_s
from benchmarks.real_nights import PSG_NIGHTS


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n## {title}\n{table.round(digits).to_string()}", flush=True)


def targets(f1: pd.DataFrame, indices: pd.DataFrame) -> pd.DataFrame:
    """The tests hold floors under these figures. A target is no test, since it may be missed for long."""
    ours, ranks = f1.loc["adaptive, combined"], indices.loc["rank of lengths"]
    rows = {"mean F1": (ours.mean(), ge, 0.61)}
    rows |= {
        f"F1 on {name}, over psgscoring's": (ours[name], gt, f1[name]["psgscoring"]) for name in PSG_NIGHTS
    }
    rows |= {f"rank of lengths on {name}": (ranks[name], ge, 0.4) for name in ("AP01", "AP05")}
    rows["index of AP03 without its hypnogram"] = (indices["AP03"]["no hypnogram"], lt, 20)
    figures = [(measured, target, meets(measured, target)) for measured, meets, target in rows.values()]
    return pd.DataFrame(figures, list(rows), ["measured", "target", "is met"])


def scored_nights(data: Path) -> None:
    f1, indices, by_rule, nights = {}, {}, {}, []
    by_formula = load_config("paper", ["envelope.long_segment_baseline=start"])
    for name in PSG_NIGHTS:
        path, side_files = data / "psg" / f"{name}.edf", real_nights.side_files(data, name)
        tables = score(path, **side_files)
        nights.append(tables)
        f1[name] = {
            f"{row.detector}, {row.channel}": row.concordance for row in tables["agreement"].itertuples()
        }
        for row in score(path, config=by_formula, **side_files)["agreement"].itertuples():
            f1[name][f"envelope by the formula, {row.channel}"] = row.concordance
        f1[name]["psgscoring"] = real_nights.f1_between(
            tables["reference_events"], peers.psgscoring_events(data, name)
        )
        primary = tables["indices"].iloc[0]
        without_spo2 = score(path, config={"channels": {"spo2": []}}, **side_files)
        f1[name]["adaptive, combined, without SpO2"] = without_spo2["agreement"].concordance[0]
        by_1a = {"adaptive": {"hypopnea_rule": "1A"}}
        for rule in ("1A", "1B"):
            config = {"adaptive": {"hypopnea_rule": rule}, "scoring": {"reference_rule": rule}}
            row = score(path, config=config, **side_files)["agreement"].iloc[0]
            by_rule[name, rule] = row[["reference_events_per_hour", "events_per_hour", "concordance"]]
        agreement_1a = score(path, config=by_1a, **side_files)["agreement"]
        f1[name]["adaptive, combined, rule 1A"] = agreement_1a.concordance[0]
        indices[name] = {
            "scored": tables["nights"].reference_events_per_hour[0],
            "adaptive": primary.events_per_hour,
            "low": primary.events_per_hour_low,
            "high": primary.events_per_hour_high,
            "no hypnogram": score(path)["indices"].events_per_hour[0],
            "belt with the hypnogram": tables["indices"].query("channel == 'thorax'").events_per_hour.iloc[0],
            "no SpO2": without_spo2["indices"].events_per_hour[0],
            "its high": without_spo2["indices"].events_per_hour_high[0],
            "central": (tables["events"].query("is_primary").type == "central_apnea").sum(),
            "scored central": (tables["reference_events"].type == "central_apnea").sum(),
            "ODI 3%": tables["nights"].odi3_per_hour[0],
            "rank of lengths": real_nights.length_rank_correlation(tables),
        }
    table = pd.DataFrame(f1)
    show("Event F1 on the nights used for tuning", table.assign(mean=table.mean(axis=1)))
    show("Index, and Spearman's correlation of the events' lengths", pd.DataFrame(indices).T, 2)
    show("Both sides by the same rule", pd.DataFrame(by_rule).T.astype(float), 2)
    show("Targets, on the nights used for tuning", targets(table, pd.DataFrame(indices)))
    print(
        f"\nApnea and hypopnea are swapped in {real_nights.swapped_share(nights):.0%} of the matched events"
    )
    print(f"\nF1 on the DREAMS excerpt: {real_nights.dreams_night(data)['agreement'].concordance[0]:.3f}")


def home_results(data: Path) -> None:
    rows, home_test = {}, "home.sensors=[thermistor, thorax, spo2]"
    choices = {
        "belt": ["home.sensors=thorax"],
        "home test": [home_test],
        "home test, rule 1A": [home_test, "adaptive.hypopnea_rule=1A"],
    }
    for (choice, settings), name in itertools.product(choices.items(), PSG_NIGHTS):
        side_files = real_nights.side_files(data, name)
        tables = score(data / "psg" / f"{name}.edf", config=load_config(None, settings), **side_files)
        index, agreement = (
            tables[table].query("channel == 'home'").iloc[0] for table in ("indices", "agreement")
        )
        rows[choice, name] = {**index.filter(like="events_per_hour"), "F1": agreement.concordance}
    show("The home result on the nights used for tuning", pd.DataFrame(rows).T, 2)


def healthy_nights(data: Path) -> None:
    rows = {}
    for sensor in ("belt", "capacitive", "mattress"):
        nights = real_nights.healthy_nights(data, sensor)
        rows[sensor] = {
            "nights under 5": (nights.events_per_hour < 5).sum(),
            "of": len(nights),
            "median": nights.events_per_hour.median(),
            "highest": nights.events_per_hour.max(),
            "least share counted": nights.counted_share.min(),
        }
    show("Healthy nights, used for tuning", pd.DataFrame(rows).T, 2)


def planted_lengths(scratch: Path) -> None:
    trials = itertools.product(("Nasal Pressure", "Thermistor", "Thorax"), (3, 4, 5.5))
    errors_s = np.concatenate([length_errors_s(scratch, *trial)[0] for trial in trials])
    print(
        f"\nOf {len(errors_s)} SIMULATED hypopneas of 12 to 95 s, {np.mean(~np.isnan(errors_s)):.0%} are "
        "found "
        f"once, and {np.mean(np.abs(errors_s) <= 4):.0%} within 4 s of their length"
    )


def left_out_nights(data: Path) -> None:
    config = load_config()
    specs = read_manifest(data / "psg" / "manifest.csv", config.input)
    results = [run_trial(trial) for trial in tuning_trials(specs, config, "adaptive")]
    with tempfile.TemporaryDirectory() as scratch:
        fit = save_best(results, config, "adaptive", None, Path(scratch)).fit
    print(f"\nMean F1 with `tune` fitted on the other two nights: {fit.held_out_f1:.3f}")


def nearly_normal_nights(data: Path) -> None:
    rows = {}
    for path in sorted((data / "cpap").glob("*.edf")):
        tables = score(path, scoring=path.parent / "reference" / f"{path.stem}.csv")
        agreement = tables["agreement"].iloc[0]
        rows[path.stem] = {
            "REI": tables["indices"].events_per_hour[0],
            "found": agreement.tp,
            "missed": agreement.fn,
        }
    show("CPAP nights", pd.DataFrame(rows).T, 1)


def robustness(data: Path, scratch: Path) -> None:
    show(
        "F1 against the unchanged night",
        pd.DataFrame({n: real_nights.invariance(data, n, scratch) for n in PSG_NIGHTS}),
    )
    later = {
        name: [real_nights.later_start_f1(data, name, staged) for staged in (True, False)]
        for name in PSG_NIGHTS
    }
    show("Lowest F1 against the night begun 0.25 to 3 s later", pd.DataFrame(later, ["hypnogram", "none"]))
    changes = {name: [100 * real_nights.sensors_off_change(data, name, scratch)] for name in PSG_NIGHTS}
    show("Index with the sensors off for the last 2 h, against a cut file (%)", pd.DataFrame(changes), 1)
    changes = {name: [100 * real_nights.noisy_belt_change(data, name, scratch)] for name in PSG_NIGHTS}
    show("Index with a belt of smooth noise added (%)", pd.DataFrame(changes), 1)
    rows = {}
    for name in PSG_NIGHTS:
        belt, mattress = np.array(
            [real_nights.belt_and_mattress_f1(data, name, scratch, seed) for seed in range(5)]
        ).T
        rows[name] = {"belt": belt[0], "mattress, mean": mattress.mean(), "mattress, worst": mattress.min()}
    show("F1 of a SIMULATED mattress driven by the real belt, five seeds", pd.DataFrame(rows))


def sensors(data: Path) -> None:
    rows = {
        record.stem: {
            "apneaflow": real_nights.breath_f1(record, score(record, sensor="belt")["breaths"].peak_s),
            "NeuroKit2": real_nights.breath_f1(record, peers.neurokit_peaks_s(record)),
        }
        for record in real_nights.impedance_records(data)
    }
    show("Breath F1 on impedance records", pd.DataFrame(rows).T.agg(["mean", "min"]))
    rates = {
        case.file: {"expected": case.expected_bpm, "measured": case.measured_bpm(data)}
        for case in real_nights.RATE_CASES
    }
    show("Breaths a minute", pd.DataFrame(rates).T, 1)


def healthy_simulated_nights(scratch: Path) -> None:
    indices = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        write_edf(
            scratch / "healthy.edf", instruments.psg(rng, simulate_sleeper(rng, 8, events_per_hour=2)), START
        )
        indices.append(score(scratch / "healthy.edf")["indices"].events_per_hour[0])
    print(f"\nREI of 20 SIMULATED healthy nights: mean {np.mean(indices):.1f}, highest {max(indices):.1f}")


def limits_of_agreement(studies: int = 2000) -> None:
    """How often a limit's 95% interval holds the limit of the whole population, for docs/home.md."""
    rng = np.random.default_rng(0)
    reference = rng.lognormal(np.log(15), 0.8, 1_000_000)
    shares = {}
    for title, sd_per_hour in {"SD of 5 an hour": 5, "SD of a quarter of the index": reference / 4}.items():
        errors = rng.normal(0, sd_per_hour, len(reference))
        true_limit = errors.mean() + 1.96 * errors.std()
        for subjects in (6, 20, 60):
            hits = 0
            for chosen in rng.integers(len(reference), size=(studies, subjects)):
                figures = index_agreement(reference[chosen], reference[chosen] + errors[chosen]).estimates()
                found = limit_intervals(figures, np.arange(subjects))
                hits += found["upper_limit_per_hour_low"] < true_limit < found["upper_limit_per_hour_high"]
            shares[title, subjects] = hits / studies
    show("SIMULATED studies whose interval holds the upper limit", pd.Series(shares).unstack(), 2)


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scored_nights(data)
        home_results(data)
        left_out_nights(data)
        healthy_nights(data)
        planted_lengths(Path(scratch))
        nearly_normal_nights(data)
        healthy_simulated_nights(Path(scratch))
        robustness(data, Path(scratch))
        sensors(data)
        limits_of_agreement()
        show("Automatic stages and arousals", staging.agreement(data, Path(scratch)))


if __name__ == "__main__":
    main(real_nights.DATA)
