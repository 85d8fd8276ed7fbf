"""EEG leads go in, and stages and arousals come out; stages go in, and sleep architecture comes out.

Start at `leads.py`. `ingest/eeg.py` chooses the leads and calls the models.
"""
