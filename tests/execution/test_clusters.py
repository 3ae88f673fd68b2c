"""The same numbers wherever a study runs, and clear messages when it cannot."""

import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import cloudpickle
import dask
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from threadpoolctl import threadpool_info

import georel as gr
from georel.execution.executor import Executor
from georel.execution.queues import queue_cluster
from georel.execution.remote import Distributed
from georel.execution.setups import read_setup
from georel.execution.worker import pack
from georel.study.examination import examine
from georel.study.load import load_study
from support import ROOT, same_numbers, standard, write

EVERYTHING = """\
seed = 3
[model]
function = "model.py:margins"
[domain]
depth = 4.0
length = 30.0
sections = 3
[inputs]
su = { distribution = "lognormal", mean = 20.0, cov = 0.3, scale_of_fluctuation = { z = 3.0, y = 20.0 } }
load = { distribution = "gumbel", mean = 35.0, cov = 0.2 }
[analyses]
evaluate = {}
monte_carlo = { samples = 60_000 }
even = { analysis = "monte_carlo", samples = 8192, sampler = "sobol" }
early = { analysis = "monte_carlo", samples = 60_000, target_cov = 0.3 }
failure_probability = {}
importance_sampling = { samples = 5000 }
subset_simulation = { samples = 4000 }
sorm = {}
sobol = { samples = 1024 }
polynomial_chaos = { samples = 100 }
morris = {}
"""
MODEL = """\
from pathlib import Path
import georel as gr
from parts import sliding

def margins(su: gr.Field, load):
    factor = float((Path(__file__).parent / "data" / "factor.txt").read_text())
    return {"bearing": gr.Check(factor * su.average(z=(0, 3)), load), "sliding": sliding(su.at(z=0.5), load)}
"""
DYING = """\
import os, signal
from pathlib import Path

def margin(a, b):
    global SAMPLES
    SAMPLES += len(a) * (len(a) > 3000)
    if SAMPLES == 4 * 2**14 and (log := os.environ.get("DEATHS")) and os.getpid() != int(os.environ["MAIN"]):
        Path(log, str(os.getpid())).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return 2 - a - b

SAMPLES = 0
"""


def study(folder, text=EVERYTHING):
    write(folder / "model.py", MODEL)
    write(folder / "parts.py", "def sliding(su, load):\n    return 6 * su - load")
    write(folder / "data" / "factor.txt", "5.14")
    return write(folder / "study.toml", text)


@contextmanager
def loopback_client(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    with loopback_client(2) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["", "[sweep]\nload = [33.0, 35.0, 37.0]\n"], ids=["one case", "sweep"])
def test_one_seed_gives_identical_numbers_on_threads_and_processes(tmp_path, client, sweep):
    path = study(tmp_path, EVERYTHING.partition("importance")[0] + sweep if sweep else EVERYTHING)
    serial = gr.run_study(path, workers=1)
    assert same_numbers(gr.run_study(path, workers=2), serial)
    assert same_numbers(gr.run_study(path, cluster=client.scheduler.address), serial)


def test_an_active_client_is_used(client):
    main = os.getpid()
    problem = standard(lambda a: a * 0 + (1 if os.getpid() == main else -1), "a")
    with Client(client.scheduler.address):
        assert gr.monte_carlo(problem).pf == 1
    assert gr.monte_carlo(problem).status == "bound"


def test_blas_is_held_to_one_thread_whichever_thread_asks():
    def counts():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    def held():
        return gr.monte_carlo(standard(lambda a: 0 * a + max(counts()) - 1.5, "a"), 40_000).pf == 1

    usual = counts()
    with ThreadPoolExecutor(1) as other:
        assert held() and other.submit(held).result() and held()
    assert counts() == usual


@pytest.mark.slow
def test_results_are_written_and_opened_under_an_active_client(tmp_path, client):
    path = study(tmp_path, EVERYTHING.partition("importance")[0])
    with Client(client.scheduler.address):
        assert same_numbers(gr.run_study(path, tmp_path / "out"), gr.open_results(tmp_path / "out"))
    assert (tmp_path / "out" / "report.html").is_file()


def test_the_models_files_reach_workers_that_cannot_see_them(tmp_path, client):
    loaded = load_study(study(tmp_path / "hidden"))
    problem = loaded.cases[0].problem
    examine(loaded, Executor(), False)
    expected = gr.monte_carlo(problem, 20_000)
    packed = cloudpickle.dumps(problem)
    shutil.rmtree(tmp_path / "hidden")
    found = client.submit(lambda: gr.monte_carlo(cloudpickle.loads(packed), 20_000).pf.values).result()
    assert found.tolist() == expected.pf.values.tolist()


def test_workers_with_another_version_are_refused(client):
    def pretend(version):
        import georel

        georel.__version__ = version

    client.run(pretend, "0.0.0")
    try:
        with (
            gr.cluster(client.scheduler.address),
            pytest.raises(gr.RunError, match=r"georel 0\.0\.0 against"),
        ):
            gr.monte_carlo(standard("3 - a", "a"))
    finally:
        client.run(pretend, gr.__version__)


@pytest.mark.parametrize("name", ["python", "SALib", "chaospy", "highspy"])
def test_versions_are_compared_before_any_code_is_sent(client, monkeypatch, name):
    asked = Client.get_versions

    def pretend(*arguments, **options):
        found = asked(*arguments, **options)
        next(iter(found["workers"].values()))["packages"][name] = "3.99.1"
        found["client"]["packages"][name] = found["client"]["packages"][name] or "1"  # older Dask misses some
        return found

    monkeypatch.setattr(Client, "get_versions", pretend)
    monkeypatch.setattr(Client, "submit", None)
    with (
        gr.cluster(client.scheduler.address),
        pytest.raises(gr.RunError, match=rf"(?i){name} 3\.99.* against \d"),
    ):
        gr.monte_carlo(standard("3 - a", "a"))


def test_a_notebooks_model_with_a_cached_helper(client):
    cell = {"__name__": "__main__"}
    exec("import functools\n@functools.cache\ndef k(): return 2\ndef model(a): return k() - a", cell)
    with gr.cluster(client.scheduler.address):
        found = gr.monte_carlo(standard(cell["model"], "a"))
    assert found.equals(gr.monte_carlo(standard("2 - a", "a")))


def test_nothing_that_is_sent_is_tied_to_this_system(tmp_path):
    problem = load_study(study(tmp_path)).cases[0].problem
    assert type(tmp_path).__name__.encode() not in cloudpickle.dumps(problem)
    packed = pack({"mesh": tmp_path})
    assert type(tmp_path).__name__.encode() not in packed
    assert pickle.loads(packed) == {"mesh": tmp_path}


def test_a_scheduler_file_is_a_cluster(tmp_path, client):
    file = write(tmp_path / "scheduler.json", json.dumps(client.cluster.scheduler.identity(), skipkeys=True))
    assert read_setup(str(file)).options == {"address": client.scheduler.address}


def test_a_models_error_on_a_worker_keeps_its_message(client):
    with gr.cluster(client.scheduler.address), pytest.raises(gr.ModelError, match="NaN for 'g' at a = -"):
        gr.monte_carlo(standard("sqrt(a + 3)", "a"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_workers_killed_again_and_again_on_a_cluster_that_listens_on_loopback(tmp_path, monkeypatch):
    write(tmp_path / "model.py", DYING)
    normal = '{ distribution = "normal", mean = 0, std = 1 }'
    text = f'model.function = "model.py:margin"\ninputs = {{ a = {normal}, b = {normal} }}\n'
    path = write(tmp_path / "study.toml", text + "analyses.monte_carlo.samples = 131_072")
    undisturbed = gr.run_study(path)
    (deaths := tmp_path / "deaths").mkdir()
    monkeypatch.setenv("DEATHS", str(deaths))
    monkeypatch.setenv("MAIN", str(os.getpid()))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), gr.cluster("local", 2):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
        assert same_numbers(gr.run_study(path), undisturbed)
    assert listening == {"127.0.0.1"}
    assert len(list(deaths.iterdir())) >= 2


@pytest.mark.slow
def test_an_item_is_not_blamed_for_workers_that_die_holding_its_result(tmp_path):
    class Frail(WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "memory" and (deaths := len(list(tmp_path.glob("death*")))) < 5:
                (tmp_path / f"death{deaths}").touch()
                os._exit(1)

    results = {}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), loopback_client(1) as client:
        client.register_plugin(Frail())
        Distributed(client).run_apart(abs, [-3], results.__setitem__, limit=None)
    assert results == {0: 3}
    assert len(list(tmp_path.glob("death*"))) == 5


def test_an_unreachable_scheduler(command):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        write(
            Path("gone.yaml"), f"scheduler:\n  address: tcp://127.0.0.1:{held.getsockname()[1]}\n  timeout: 1"
        )
        ran = command("run", study(Path()), "--cluster", "gone.yaml")
    assert ran.status == 1
    assert "Cannot reach a Dask scheduler at tcp://127.0.0.1" in ran.err


@pytest.mark.parametrize(
    ("name", "directive"), [("slurm", "#SBATCH -t 01:00:00"), ("pbs", "walltime=01:00:00")]
)
def test_a_queues_job_script_retires_its_worker_before_the_wall_time(name, directive):
    setup = read_setup(name)
    setup.options["scheduler_options"]["host"] = "127.0.0.1"
    with queue_cluster(setup) as cluster:
        script = cluster.job_script()
    assert directive in script
    assert "--lifetime 3060s --lifetime-stagger 180s" in script


def test_the_kubernetes_set_up_is_a_schedulers_address(tmp_path, client):
    text = (ROOT / "dask_configs" / "kubernetes.yaml").read_text()
    with gr.cluster(
        write(tmp_path / "k.yaml", text.replace("tcp://127.0.0.1:8786", client.scheduler.address))
    ):
        found = gr.monte_carlo(standard("2 - a", "a"))
    assert found.equals(gr.monte_carlo(standard("2 - a", "a")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("locl: {}", "Did you mean 'local'"),
        ("jobqueue:\n  slurm: {cores: 1, memory: 1GB, walltime: 1:00:00}", "in quotes"),
        ('jobqueue:\n  slurm: {cores: 1, memory: 1GB, walltime: "1:00:00", qeue: a}', "Did you mean 'queue'"),
        ("local: [", "not valid YAML"),
        ("scheduler: {address: 'tls://127.0.0.1:1', tls_ca_file: none.pem}", "there is no file"),
        ("scheduler: {scheduler_file: mine.yaml}", "holds no scheduler's address"),
    ],
)
def test_a_bad_set_up_is_refused(command, text, words):
    ran = command("run", study(Path()), "--cluster", write(Path("mine.yaml"), text))
    assert ran.status == 2
    assert words in ran.err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_long_work_shows_a_bar_on_a_terminal_only():
    import pty

    code = (
        "import time, georel as gr\n"
        "slow = lambda a: time.sleep(0.4) or a\n"
        "with gr.cluster('threads', 1): gr.monte_carlo(gr.Problem(slow, {'a': gr.Normal(0, 1)}))"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([sys.executable, "-c", code], stderr=terminal, env=environment):
        assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""
    os.close(terminal)
    assert b"Monte Carlo" in os.read(screen, 65536)
    os.close(screen)
