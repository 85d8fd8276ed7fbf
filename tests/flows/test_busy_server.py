"""A Prefect server whose database is busy, and which so answers 503."""

import time

import httpx
import pytest
from prefect.client.orchestration import SyncPrefectClient

from flows.runtime.watch import retried_at_once


def client_that_gets(statuses):
    transport = httpx.MockTransport(lambda request: httpx.Response(statuses.pop(0), json="hello"))
    return SyncPrefectClient("http://127.0.0.1/api", httpx_settings={"transport": transport})


@pytest.mark.parametrize(("refusals", "has_to_wait"), [(0, False), (2, False), (7, True)])
def test_a_brief_refusal_costs_no_second_and_a_long_one_is_waited_out(monkeypatch, refusals, has_to_wait):
    statuses, sleeps_s = [503] * refusals + [200], []
    monkeypatch.setattr(time, "sleep", sleeps_s.append)
    assert retried_at_once(client_that_gets(statuses).hello).json() == "hello"
    assert statuses == [] and (sum(sleeps_s) > 1) == has_to_wait


@pytest.mark.parametrize("status", [401, 500])
def test_another_error_is_left_to_prefect_after_one_try(status):
    statuses = [status] * 10
    with pytest.raises(httpx.HTTPStatusError):
        retried_at_once(client_that_gets(statuses).hello)
    assert len(statuses) == 8
