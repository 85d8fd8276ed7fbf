"""EDF files built byte by byte, to have the faults that pyedflib would refuse to write."""

import numpy as np

FLOW = np.round(1000 * np.sin(2 * np.pi * 0.25 * np.arange(1200) / 20))
_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "pmin": 8,
    "pmax": 8,
    "dmin": 8,
    "dmax": 8,
    "filter": 80,
    "count": 8,
    "spare": 32,
}
_SIGNAL = {"label": "Flow", "pmin": -2, "pmax": 2, "dmin": -2000, "dmax": 2000, "count": 20}


def _field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode("latin-1")).ljust(width)[:width]


def raw_edf(signals=({},), stamps=None, notes=b"", **changes):
    """60 records in which every signal is FLOW / 1000. `stamps` make it EDF+, with `notes` in record 0."""
    signals = [_SIGNAL | signal for signal in signals]
    data = [
        np.resize(FLOW, 60 * signal["count"]).astype("<i2").reshape(60, -1).view(np.uint8)
        for signal in signals
    ]
    if stamps is not None:
        signals.append(_SIGNAL | {"label": "EDF Annotations", "count": 60})
        lists = [
            f"+{stamp}\x14\x14\0".encode() + (b"" if index else notes) for index, stamp in enumerate(stamps)
        ]
        data.append(np.array([list(text.ljust(120, b"\0")) for text in lists], dtype=np.uint8))
    fields = {
        "version": (0, 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate 04-MAR-2020 X X X", 80),
        "date": ("04.03.20", 8),
        "time": ("22.30.00", 8),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "reserved": ("" if stamps is None else "EDF+C", 44),
        "records": (60, 8),
        "record_s": (1, 8),
        "signals_count": (len(signals), 4),
    }
    header = b"".join(_field(changes.get(name, value), width) for name, (value, width) in fields.items())
    header += b"".join(
        _field(signal.get(name, ""), width) for name, width in _WIDTHS.items() for signal in signals
    )
    return header + np.hstack(data).tobytes()
