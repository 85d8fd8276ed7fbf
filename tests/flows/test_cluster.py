"""A Dask cluster whose workers are hosts of their own, in namespaces that the test makes."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from apneaflow.research.diff import differences
from apneaflow.store.layout import Results
from apneaflow.system.installation import PACKAGE_FOLDER
from tests.flows.processes import QUICK, started, unstick, writing_end
from tests.support import COMMAND, run_here, small_night, stored, wait_for

HUB = "10.203.0.1"  # exists only within the test's namespaces
API = f"http://{HUB}:4200/api"
LIFETIME_S = 900  # every process ends by itself, even if the test is killed


class Network:
    """A hub with the servers and the command, and a bridge to each worker's host."""

    def __init__(self, stack, home):
        self.stack, self.home = stack, home
        self.environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        self.environment |= {"PREFECT_API_URL": API, "PREFECT_HOME": str(home / "prefect")}
        self.hub, self.workers = self.new_host(stack), 0
        self.shell(self.hub, f"ip link add lan type bridge; ip addr add {HUB}/24 dev lan; ip link set lan up")

    def new_host(self, stack):
        keeper = [
            "unshare",
            "--net",
            "--mount",
            "sh",
            "-c",
            f"ip link set lo up; echo; exec sleep {LIFETIME_S}",
        ]
        process = stack.enter_context(started(keeper))
        assert process.stdout.readline() == "\n"
        return process.pid

    def on(self, host, *command):
        entered = ["nsenter", "--target", host, "--net", "--mount", f"--wd={self.home}"]
        return [*map(str, (*entered, "timeout", "--signal=KILL", LIFETIME_S, *command))]

    def shell(self, host, script, *arguments):
        subprocess.run(self.on(host, "sh", "-ec", script, "sh", *arguments), check=True)

    def start(self, stack, host, *command, **environment):
        return stack.enter_context(started(self.on(host, *command), env=self.environment | environment))

    def answers(self):
        ask = f"import httpx; httpx.get('{API}/health').raise_for_status()"
        command = self.on(self.hub, sys.executable, "-c", ask)
        return subprocess.run(command, env=self.environment, capture_output=True).returncode == 0

    def scheduler(self, stack):
        file = self.home / f"scheduler{self.workers}.json"
        options = ("--host", HUB, "--port", 0, "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        self.start(
            stack, self.hub, sys.executable, "-m", "dask", "scheduler", "--scheduler-file", file, *options
        )

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        return wait_for(address)

    def worker(self, stack, scheduler, lacking=None, **environment):
        """Returns its IP address, once it has joined. An empty disk stands where the folder `lacking` is."""
        self.workers += 1
        host, link, address = self.new_host(stack), f"worker{self.workers}", f"10.203.0.{10 + self.workers}"
        self.shell(self.hub, f"ip link add {link} type veth peer name eth0 netns {host}")
        self.shell(self.hub, f"ip link set {link} master lan up")
        self.shell(host, f"ip addr add {address}/24 dev eth0; ip link set eth0 up")
        if lacking:
            self.shell(host, 'mount -t tmpfs none "$1"', lacking)
        options = ("--host", address, "--nthreads", 1, "--no-nanny", "--no-dashboard")
        process = self.start(
            stack, host, sys.executable, "-m", "dask", "worker", scheduler, *options, **environment
        )
        assert any("Registered to" in line for line in process.stdout)
        return address

    def run(self, stack, source, out, scheduler, **environment):
        return self.start(
            stack, self.hub, *COMMAND, "run", source, "--out", out, *QUICK, "--dask", scheduler, **environment
        )


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    trial = "unshare --net --mount sh -ec 'ip link add v1 type veth; ip link add b1 type bridge'"
    if subprocess.run(trial, shell=True, capture_output=True).returncode:
        pytest.skip("this machine does not let the tests make network namespaces")
    with ExitStack() as stack:
        network = Network(stack, tmp_path_factory.mktemp("network"))
        server = (
            sys.executable,
            "-m",
            "prefect",
            "server",
            "start",
            "--host",
            HUB,
            "--no-ui",
            "--no-services",
        )
        network.start(stack, network.hub, *server)
        wait_for(network.answers)
        yield network


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def inbox(tmp_path):
    for seed, name in enumerate("abcd"):
        small_night(tmp_path / "in" / f"{name}.edf", seed)
    (tmp_path / "out").mkdir()
    return tmp_path / "in"


def test_workers_on_hosts_of_their_own_give_a_local_runs_tables(network, stack, inbox, tmp_path):
    scheduler = network.scheduler(stack)
    for _ in range(2):
        network.worker(stack, scheduler)
    run = network.run(stack, inbox, tmp_path / "out", scheduler)
    output = run.communicate(timeout=200)[0]
    assert run.returncode == 0 and "4 scored" in output, output
    run_here(inbox, tmp_path / "local")
    assert list(differences(Results(tmp_path / "local"), Results(tmp_path / "out"))) == []


def test_each_worker_is_named_with_what_it_lacks_before_any_work(network, stack, inbox, tmp_path):
    other = shutil.copytree(PACKAGE_FOLDER, tmp_path / "other" / "apneaflow")
    (other / "data_contracts").mkdir()
    scheduler = network.scheduler(stack)
    sound = network.worker(stack, scheduler)
    faulty = {
        network.worker(stack, scheduler, lacking=tmp_path / "out"): "does not see the results folder",
        network.worker(stack, scheduler, lacking=inbox): "does not see 4 of the inputs",
        network.worker(stack, scheduler, PYTHONPATH=str(other.parent)): "lacks this version",
    }
    run = network.run(stack, inbox, tmp_path / "out", scheduler)
    lines = run.communicate(timeout=200)[0].splitlines()
    assert run.returncode == 2 and not (tmp_path / "out/nights").exists(), lines
    assert len(lines) == 4 and not any(sound in line for line in lines)
    for address, fault in faulty.items():
        assert any(address in line and fault in line for line in lines)


def test_a_private_server_on_loopback_is_out_of_the_workers_reach(network, stack, inbox, tmp_path):
    scheduler = network.scheduler(stack)
    network.worker(stack, scheduler)
    run = network.run(stack, inbox, tmp_path / "out", scheduler, PREFECT_API_URL="")
    output = run.communicate(timeout=200)[0]
    assert run.returncode == 2 and "does not reach the Prefect server at http://127.0.0.1" in output, output


def test_a_worker_that_joins_during_the_run_is_checked_too(network, stack, stuck, tmp_path):
    scheduler, out = network.scheduler(stack), tmp_path / "out"
    network.worker(stack, scheduler)
    run = network.run(stack, stuck, out, scheduler)
    pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
    late = network.worker(stack, scheduler, lacking=out)
    unstick(stuck)
    os.close(pipe)
    output = run.communicate(timeout=200)[0]
    assert run.returncode == 2 and late in output and "does not see the results folder" in output, output
    reported = [line.split()[1].rstrip(":") for line in output.splitlines() if line.startswith("scored")]
    assert sorted(reported) == (stored(out, "nights").subject_id.tolist() if reported else [])
