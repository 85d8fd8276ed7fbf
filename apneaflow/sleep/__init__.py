"""Sleep stages and arousals from EEG, and sleep architecture."""
