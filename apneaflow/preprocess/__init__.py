"""Between a sensor and a detector: a breathing signal goes in, and its masks and envelope come out.

Start at `make_channel` in `channel.py`, then at the steps `spikes.py` and `envelope.py`.
"""
