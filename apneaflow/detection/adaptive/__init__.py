"""The `adaptive` detector: envelopes go in, and the dips in breathing that are events come out.

Start at `decide` in `decision.py`, which gives the whole method in steps. `baseline` measures normal breaths,
`montage` reads the channels together, `dips` picks from the `runs`, and `detector` joins these up.
`aasm_drops` measures the dips once more, for the manual's hypopnea rules.

`benchmarks/rules.py` shows what is lost without each of its numbers. A new one needs a row there.
"""
