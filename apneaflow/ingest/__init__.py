"""Puts a night's recordings and scorings, as `io` has read them, on one time line.

Signals come from `timeline`, `roles` and `breathing`, and marks from `placing`, `scorers` and `references`.
"""
