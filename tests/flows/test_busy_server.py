"""A Prefect server whose database is busy, and which so answers 503."""

import httpx
import pytest
from prefect.client.orchestration import SyncPrefectClient

from flows.runtime.watch import retried_at_once


@pytest.mark.parametrize(("refusals", "has_to_sleep"), [(0, False), (2, False), (7, True)])
def test_a_brief_refusal_costs_no_sleep_and_a_long_one_is_waited_out(monkeypatch, refusals, has_to_sleep):
    statuses, sleeps_s = [503] * refusals + [200], []
    transport = httpx.MockTransport(lambda request: httpx.Response(statuses.pop(0), json="hello"))
    client = SyncPrefectClient("http://127.0.0.1/api", httpx_settings={"transport": transport})
    monkeypatch.setattr("prefect.client.base.time.sleep", sleeps_s.append)
    assert retried_at_once(client.hello).json() == "hello"
    assert statuses == [] and bool(sleeps_s) == has_to_sleep
