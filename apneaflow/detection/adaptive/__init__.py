"""The `adaptive` detector: envelopes go in, and the runs of reduced breaths that are events come out.

`baseline` measures normal breaths, `runs` lists the candidates, and `evidence` scores them. Start at `detect`
in `one_channel.py`. `combined` does the same with the channels pooled, SpO2 and arousals.
"""
