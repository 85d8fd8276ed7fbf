"""EEG leads go in, and stages and arousals come out; stages go in, and sleep architecture comes out.

Start at `night.py`, which chooses the leads and calls the models. `faults.py` says when a lead works.
"""
