"""What each run says about the results folder as a whole, until it is mended."""

from collections.abc import Iterator, Sequence

from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results
from apneaflow.store.night_tables import renamed_column_warnings
from apneaflow.store.reading import lost_table_warning
from apneaflow.store.states import NightState

_LEFT_OUT = "its night is left out of the cohort"


def folder_warnings(results: Results, states: Sequence[NightState], cohort: Cohort) -> Iterator[str]:
    for file_stem in sorted(set(results.file_stems_of("nights")) - {state.file_stem for state in states}):
        yield lost_table_warning(results.state(file_stem), _LEFT_OUT)
    for path in cohort.lost_tables.values():
        yield lost_table_warning(path, _LEFT_OUT)
    if cohort.other_settings:
        yield f"stored nights are left out of the cohort for a change of {', '.join(cohort.other_settings)}"
    yield from renamed_column_warnings(state.spec for state in states)
