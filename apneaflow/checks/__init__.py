"""Holds what a file claims against its signals: a channel's role, and a scoring's clock and labels.

Start at `drops.py`.
"""
