"""Runs on a Dask cluster. Starting one is slow, so one test takes it through its whole life."""

import logging
import signal
import socket
import sys
import threading
from contextlib import closing
from importlib.util import find_spec

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import EhrpowerError, Outcome, Study
from ehrpower.engine.dask import agent, connection
from ehrpower.engine.dask.masking import CHOICES, Mask, with_neutral_labels
from ehrpower.engine.dask.parcels import TrialParcel, sealed
from ehrpower.engine.dask.versions import check_scheduler, worker_problems
from ehrpower.engine.dask.vetting import Travellers
from ehrpower.engine.options import Options
from ehrpower.engine.plan import make_trial
from ehrpower.engine.running import Runner
from ehrpower.resampling.labelling import Labeller
from ehrpower.resampling.samples import samples
from tests.dask_cluster import listening, servers, tapped
from tests.support import batch_of, extract_of, need, query
from tests.waiting import eventually

BINARY = {"type": "binary", "outcomes": "readmitted", "effects": (0, 0.5), "analysis": "cluster-t"}
RUN = "run --db extract.duckdb --type binary --outcome readmitted --analysis cluster-t"
MINE = """
import polars as pl
from tools.sums import share

def test(rows):
    import late
    first = rows.filter(pl.col("cluster") == pl.col("cluster").min())
    medical = rows.filter(ward_type="medical")
    return {"p_value": late.P, "estimate": share(first), "std_error": share(medical)}
"""
NEEDY = """
import time

def test(rows):
    if rows["replicate"][0] == 2:
        import only_here
    if rows["replicate"][0] == 3:
        time.sleep(300)
    return 0.5
"""
FILES = {
    "mine.py": MINE,
    "late.py": "P = 0.25",
    "unused.py": "PASSWORD = 'SECRET'",
    "tools/__init__.py": "",
    "tools/sums.py": "from .names import Y\ndef share(rows): return rows[Y].mean()\n"
    "def overall(rows): return share(rows)",
    "tools/names.py": "Y = 'y'",
}


@pytest.fixture
def dask():
    need(find_spec("distributed"), "needs ehrpower[dask]")


@pytest.fixture
def code(tmp_path, monkeypatch):
    """A folder of analyses that no worker can import from."""
    folder = tmp_path / "SECRET folder"
    (folder / "tools").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield folder
    for name in ("late", "tools", "tools.sums", "tools.names"):
        sys.modules.pop(name, None)


def planned(frame, **study):
    extract = extract_of(frame, **study)
    return extract, make_trial(extract.study, extract.cells)


def assert_same_run(frame, study, address):
    here = ehrpower.run(frame, study)  # First, so that the workers find the fitter compiled.
    there = ehrpower.run(frame, study, scheduler=address, batch_size=2)
    assert set(here.fits["status"]) == {"ok"}
    # The process that compiles a fitter can round otherwise than those that load it.
    assert_frame_equal(there.fits, here.fits, rel_tol=1e-9, abs_tol=1e-12)
    assert_frame_equal(there.power, here.power, check_exact=True)


def test_a_cluster_from_its_start_to_its_loss(
    dask, cli, types, types_db, code, tmp_path_factory, monkeypatch, caplog
):
    from distributed import Client, default_client

    with (
        servers(tmp_path_factory.mktemp("dask")) as cluster,
        Client(cluster.address) as users_own,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(connection, "WORKER_WAIT", 0.2)
            assert "has no workers" in cli(f"{RUN} --scheduler {cluster.address}", code=2).err
        assert "Waiting up to 0.2 seconds" in caplog.text
        other_versions_are_refused(cluster, users_own, cli, types)
        assert query(types_db, "FROM duckdb_schemas() WHERE schema_name = 'ehrpower'") == []

        a_cox_run_is_identical_and_sends_no_label_or_sql(cluster, types)
        own_analyses_need_no_shared_disk(cluster, types, code)
        a_run_that_a_worker_cannot_finish_leaves_nothing_there(cluster, types, code)
        held = "len(__import__('sys').modules['ehrpower.engine.dask.keeping']._kept)"
        eventually(lambda: list(users_own.run(eval, held, {}).values()) == [0, 0])
        eventually(lambda: not cluster.analysis_processes())
        assert default_client() is users_own
        assert not logging.lastResort.filters

        losing_a_worker_costs_nothing(cluster, users_own, types)
        users_own.close()
        losing_everything_names_resume(cluster, types, monkeypatch)


def other_versions_are_refused(cluster, client, cli, types):
    extract, trial = planned(types, **BINARY)
    cluster.add_worker("first", threads=2)
    with closing(Runner(extract.study, Options(batch_size=1, scheduler=cluster.address))) as runner:
        cluster.add_worker("late", without=["ehrpower"])
        client.wait_for_workers(2)
        with pytest.raises(EhrpowerError, match=r"has no ehrpower.*--resume"):
            runner.power(extract, trial, 5000)
    assert "has no ehrpower" in cli(f"{RUN} --scheduler {cluster.address}", code=2).err
    client.run(
        exec, "import sys\nif not sys.modules.get('ehrpower', 1): del sys.modules['ehrpower']", {}
    )


def a_cox_run_is_identical_and_sends_no_label_or_sql(cluster, types):
    marked = types.with_columns(
        *((pl.col(name) + "SECRET").alias(name) for name in ("hospital", "ward_type", "sex")),
        SECRET_id=pl.int_range(pl.len()),
    )
    event = "infection_event = 1 OR sex = 'SECRET'"
    study = Study(
        outcomes=[Outcome(name="SECRET", time="infection_time", event=event)],
        where="sex <> 'SECRET' AND SECRET_id > 3",
        cluster="hospital || 'SECRET'",
        covariates="sex",
        effect_strength="CASE WHEN sex = 'FSECRET' THEN 1 ELSE 0.5 END",
        randomization="mahalanobis",
        balance_on=("size", "ward_type = 'medicalSECRET'"),
        effects=(0, 0.3),
        replicates=4,
    )
    with tapped(cluster.address) as (address, sent):
        assert_same_run(marked, study, address)
    everything = b"".join(sent)
    assert everything.count(b"TrialParcel") == 1  # Sent once, and in a form that is searched.
    assert b"SECRET" not in everything


def own_analyses_need_no_shared_disk(cluster, types, code):
    sys.path.append(str(code))
    scope = {"__name__": "__main__", "__file__": str(code / "script.py")}
    script = (
        "def make(p):\n def closure(rows):\n  import late\n  return p + late.P\n return closure"
    )
    exec(compile(script, scope["__file__"], "exec"), scope)
    analyses = [f"{code}/mine.py:test", "tools.sums:overall", scope["make"](0.5)]
    marked = types.with_columns(pl.col("hospital") + "SECRET")
    settings = BINARY | {"strata": "ward_type, hospital", "covariates": "sex IN ('F', 'SECRET')"}
    with tapped(cluster.address) as (address, sent):
        assert_same_run(marked, Study(**settings | {"analysis": analyses}, replicates=4), address)
    everything = b"".join(sent)
    assert everything.count(b"from .names import Y") == 1
    assert b"SECRET" not in everything


def a_run_that_a_worker_cannot_finish_leaves_nothing_there(cluster, types, code):
    """In the function, the import could pass for a failed fit. The other batch would never end."""
    (installed := code / "site-packages").mkdir()
    (installed / "only_here.py").write_text("P = 0.5")
    (code / "needy.py").write_text(NEEDY)
    sys.path.append(str(installed))
    study = Study(**BINARY | {"analysis": f"{code}/needy.py:test"}, replicates=3)
    with pytest.raises(EhrpowerError, match=r"No module named 'only_here'.*Install"):
        ehrpower.run(types, study, scheduler=cluster.address, batch_size=2)


def losing_a_worker_costs_nothing(cluster, client, types):
    extract, trial = planned(types, **BINARY)

    def results(**options):
        with closing(Runner(extract.study, Options(**options))) as runner:
            yield from runner.batches(extract, trial, range(3, 9), keep_weights=True)

    def set_late(status):
        def change(dask_worker):
            if dask_worker.name == "late":
                dask_worker.status = type(dask_worker.status)[status]

        client.run(change)
        workers = client.scheduler_info
        eventually(lambda: status in [own["status"] for own in workers()["workers"].values()])

    set_late("paused")  # So that the worker that is killed is the only one to have the trial.
    (expected,), coming = results(), results(scheduler=cluster.address, batch_size=1)
    found = [next(coming)]
    assert {len(own) for key, own in client.who_has().items() if "parcel" in key} == {1}
    cluster.workers["first"].kill()
    # With no worker for a moment, Dask parks the tasks that were meant for that one for good.
    eventually(lambda: len(client.nthreads()) == 1)
    set_late("running")
    found += coming
    assert [own.replicates[0] for own in found] == list(range(3, 9))
    for part in ("fits", "assignments", "weights"):
        joined = pl.concat(getattr(own, part) for own in found)
        assert_frame_equal(joined, getattr(expected, part), check_exact=True, check_row_order=False)


def losing_everything_names_resume(cluster, types, monkeypatch):
    extract, trial = planned(types, **BINARY)
    options = Options(batch_size=1, scheduler=cluster.address)
    monkeypatch.setattr(connection, "WORKER_WAIT", 0.2)
    with closing(Runner(extract.study, options)) as runner:
        coming = runner.batches(extract, trial, range(1, 100))
        next(coming)
        cluster.workers["late"].kill()
        with pytest.raises(EhrpowerError, match=r"lost all its workers.*--resume"):
            list(coming)
        monkeypatch.setattr(connection, "WORKER_WAIT", 600)
        threading.Timer(0.2, cluster.scheduler.kill).start()
        with pytest.raises(EhrpowerError, match=r"has stopped.*--resume"):
            runner.power(extract, trial, 10)


def test_a_wrong_address_is_a_clear_error(dask, cli, types_db, monkeypatch):
    def printed(address):
        done = cli(f"{RUN} --scheduler", address, code=2)
        assert (done.out, len(done.err.splitlines())) == ("", 1)
        return done.err

    def refusal(address):
        with pytest.raises(EhrpowerError) as refused:
            Runner(Study(), Options(scheduler=address))
        return str(refused.value)

    def babble(client):
        with client:
            client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{bound.getsockname()[1]}"
        assert f"Cannot reach a Dask scheduler at {place}" in printed(place)
        for address in ("", "127.0.0.1", "127.0.0.1:99999", f"http://{place}"):
            assert "must be an address like" in refusal(address)
        for address in (f"tcp://me:s3cret@{place}", f"me:s3cret@{place}", f"{place}?pwd=s3cret"):
            assert "s3cret" not in refusal(address)
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "distributed", None)
            assert "pip install 'ehrpower[dask]'" in refusal(place)
    monkeypatch.setattr(connection, "CONNECT_WAIT", 0.5)
    for serve, message in ((babble, printed), ([].append, refusal)):
        with listening(serve) as address:
            assert "does not answer as a Dask scheduler" in message(address)
    assert query(types_db, "FROM duckdb_schemas() WHERE schema_name = 'ehrpower'") == []


def test_ctrl_c_ends_a_wait(dask, monkeypatch):
    clients = []

    def interrupt(client):
        clients.append(client)
        if client.recv(1):  # Dask's greeting, which goes unanswered.
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(connection, "CONNECT_WAIT", 3600)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with listening(interrupt) as address, pytest.raises(KeyboardInterrupt):
            connection.Connection(address)
    finally:
        signal.signal(signal.SIGINT, before)
    eventually(lambda: "ehrpower-dask" not in [own.name for own in threading.enumerate()])


def test_each_difference_in_versions_is_named():
    here = {"Python": "3.11", "ehrpower": "1 (source a)", "duckdb": "2.0", "dask": "1"}
    found = {
        "a": here,
        "b": here | {"ehrpower": "1 (source b)"},
        "c": here | {"Python": "3.12", "duckdb": "1.5"},
        "d": here | {"Python": "3.12", "duckdb": "1.5"},
        "e": here | {"stale": "yes"},
    }
    source, libraries, stale = worker_problems(found, here)
    assert "b has ehrpower 1 (source b) where this machine has 1 (source a)" in source
    assert "c and 1 other have Python 3.12 where this machine has 3.11, and duckdb 1.5" in libraries
    assert "e has an earlier installation still loaded" in stale
    check_scheduler({"Python": "3.11", "dask": "1"}, here)
    with pytest.raises(EhrpowerError, match="scheduler has dask 2 where"):
        check_scheduler({"Python": "3.11", "dask": "2"}, here)


def test_the_digest_follows_the_source_and_the_sql(tmp_path, monkeypatch):
    files = [tmp_path / name for name in ("ehrpower/version.py", "ehrpower/a/b.py", "sql/c/d.sql")]
    for path in files:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b'__version__ = "7"\n')
    spec = type("Spec", (), {"origin": str(files[0])})
    monkeypatch.setattr(agent, "find_spec", lambda name: spec)
    monkeypatch.setattr(agent, "_kept", {})
    first = agent.versions()
    files[1].write_bytes(b'__version__ = "7"\r\n')
    assert agent.versions() == first
    releases = {first["ehrpower"]}
    for path in files[1:]:
        path.write_text("changed")
        releases.add((found := agent.versions())["ehrpower"])
        assert agent.STALE in found
    assert len(releases) == 3


def test_every_text_setting_is_a_choice_or_is_withheld():
    """A new one must be put on one side: a choice that is masked would change the results."""
    withheld = {
        *("table", "where", "cluster", "strata", "covariates", "date", "stratum_multiplier"),
        *("name", "column", "time", "event", "exposure", "effect_strength", "analysis"),
        *("discharge_time", "admission_date", "event_date", "discharge_date"),
        *("balance_on", "group", "control", "treated"),
    }
    fields = Study.model_fields | Outcome.model_fields
    texts = {
        key
        for key, field in fields.items()
        if any(word in str(field.annotation) for word in ("[str", "'str'", "Literal"))
    }
    assert texts == withheld | set(CHOICES)


def test_the_groups_of_two_samples_are_withheld(types):
    marked = types.with_columns(pl.col("sex") + "SECRET")
    groups = {"design": "two-sample", "group": "sex", "control": "FSECRET", "treated": "MSECRET"}
    extract, trial = planned(marked, **groups, type="continuous", outcomes="pain", effects=0.2)
    mask = Mask({})
    parcel = TrialParcel(mask.settings(extract.study), mask.trial(trial), False, {})
    assert b"SECRET" not in sealed(parcel)
    assert parcel.study.control != parcel.study.treated


@pytest.mark.parametrize("clusters", [None, 30])
def test_neutral_labels_sort_as_the_real_ones(types, clusters):
    names = dict(zip(("001", "002", "003", "004"), ("St A", "St A East", "9", "10"), strict=True))
    frame = types.with_columns(pl.col("hospital").replace(names))
    extract, trial = planned(frame, **BINARY, clusters=clusters)
    sample = next(samples(trial, batch_of(trial, 1), 0))
    real, neutral = (
        Labeller(own, trial, 0, weighted=True).cells(sample)[0]
        for own in (extract, with_neutral_labels(extract, trial, ()))
    )
    assert not set(real["cluster"]) & set(neutral["cluster"])
    assert real.schema == neutral.schema
    rank = pl.col("cluster").rank("dense")
    assert_frame_equal(real.with_columns(rank), neutral.with_columns(rank))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("rows.filter(pl.col('cluster') != '003')['y'].mean()", "names a cluster"),
        ("rows.filter(~pl.col('cluster').str.starts_with('00'))['y'].mean()", "another answer"),
        ("rows['cluster'].cast(int).mean() / 100", r"another answer \(InvalidOp"),
        ("random.random()", "two answers for the same replicate"),
    ],
)
def test_a_function_that_would_answer_otherwise_is_refused(types, code, body, message):
    (code / "picky.py").write_text(f"import random, polars as pl\ndef f(rows): return {body}")
    name = f"{code}/picky.py:f"
    with pytest.raises(EhrpowerError, match=message):
        Travellers({name: name}).vetted(*planned(types, **BINARY | {"analysis": name}))


def test_a_function_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(EhrpowerError, match="cannot be sent to the cluster"):
        Travellers({"mine:f": lambda rows: lock.locked()})
