"""Stored tables go in, and pages, PDFs, figures and exports come out. No index or statistic is defined here.

Start at `night_page.py` or `cohort_page.py`, or for exports at `export.py` and `stored_nights.py`.
"""
