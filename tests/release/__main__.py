"""Compares the working tree with the release: python -m tests.release

Both run every study of studies.py. Draws, rejections and stored studies must be equal, and
estimates must agree to 1e-9. The tree also resumes runs that the release left unfinished, and must
have all of its public names. The exit code is 1 if anything but wording differs.

The release is unpacked from git into .release/, or the folder that EHRPOWER_RELEASE names, and uses
this Python's libraries. Its compiled fitters and its records stay there for the next call.
"""

import argparse
import difflib
import hashlib
import json
import os
import re
import subprocess
import sys
import time
from fnmatch import fnmatch
from importlib.metadata import distributions
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from tests.release.comparison import SAME_MACHINE, additions, differences
from tests.release.studies import CASES, STOPPED

COMMIT = "2cd6aa7"
HERE = Path(__file__).parent
ROOT = HERE.parents[1]
STORED = ROOT / "fixtures" / "release"
RELEASE = Path(os.environ.get("EHRPOWER_RELEASE", ROOT / ".release")).resolve() / COMMIT
NAMES = [*CASES, *STOPPED, "refusals", "surface"]
MOST_LINES = 8
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")  # A report gives its run's.


def unpack_release():
    if RELEASE.exists():
        return
    archive = subprocess.run(
        ["git", "archive", COMMIT, "ehrpower", "sql"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        sys.exit(f"Git cannot find commit {COMMIT}. In a shallow clone, run git fetch --unshallow.")
    RELEASE.parent.mkdir(parents=True, exist_ok=True)
    partial = Path(mkdtemp(dir=RELEASE.parent))
    subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
    partial.rename(RELEASE)


class Side:
    """A process that has imported ehrpower from `home`, and makes the records asked of it."""

    def __init__(self, home):
        self.home, self._process = home, None

    def record(self, **request):
        self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", "tests.release.worker", self.home],
            env=os.environ | {"PYTHONPATH": f"{self.home}{os.pathsep}{ROOT}"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        print(json.dumps(request), file=self._process.stdin, flush=True)
        if not (reply := self._process.stdout.readline()):
            sys.exit(f"The process for {self.home} ended during {request['job']}.")
        return json.loads(reply)

    def close(self):
        if self._process:
            self._process.communicate()


class Release(Side):
    """Makes each record once, until its study, the recorder, a fixture or a library changes."""

    def __init__(self):
        super().__init__(RELEASE)
        files = [HERE / "recorder.py", *STORED.glob("*.py"), *STORED.parent.glob("*.csv")]
        libraries = sorted(f"{own.name} {own.version}" for own in distributions())
        self._inputs = [sys.version, libraries, [path.read_text() for path in sorted(files)]]

    def record(self, **request):
        if request["job"] == "study":
            case = CASES[request["name"]]
            asked = [case.study, case.records, case.commands, case.always_exports]
        else:
            asked = [path.read_text() for path in sorted(HERE.glob("*.py"))]
        key = hashlib.sha256(json.dumps([self._inputs, asked, request]).encode()).hexdigest()[:16]
        path = RELEASE / "records" / f"{key}.json"
        if path.exists():
            return json.loads(path.read_text())
        record = super().record(**request)
        if "error" in record:
            sys.exit(f"The release cannot do {request}:\n{record['error']}")
        path.parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=path.parent) as folder:
            (partial := Path(folder) / path.name).write_text(json.dumps(record))
            partial.replace(path)
        return record


def requests(name, release, options):
    """What to ask of the release, and of the tree."""
    if name in STOPPED:
        files = release.record(job="stop", name=name)["files"]
        return {"job": "finish", "name": name}, {"job": "resume", "name": name, "files": files}
    study = {"name": name, "replicates": options.replicates, "with_text": options.text}
    study["with_exports"] = True
    return [{"job": "study"} | study if name in CASES else {"job": name}] * 2


def compare(name, release, tree, options):
    """Prints what differs, and returns whether the answers agree."""
    of_release, of_tree = requests(name, release, options)
    old = release.record(**of_release)
    started = time.monotonic()
    new = tree.record(**of_tree)
    if "error" in new:
        print(f"{name}: FAILED\n{new['error']}")
        return False
    found = list(differences(old["answers"], new["answers"], SAME_MACHINE))
    verdict = f"DIFFERS in {len(found)} places" if found else "same"
    print(f"{name}: {verdict} ({time.monotonic() - started:.1f} s)", flush=True)
    by_column = {}  # One line for each column says more than many for the first.
    for line in found:
        by_column.setdefault(line.partition(":")[0].rstrip("[0123456789]"), line)
    for line in list(by_column.values())[: None if options.only else MOST_LINES]:
        print(f"    {line}")
    for path in additions(old["answers"], new["answers"]):
        print(f"    {path}: is new")
    if options.text:
        sides = f"release/{name}", f"tree/{name}"
        texts = ([UUID.sub("[id]", line) for line in own["text"]] for own in (old, new))
        for line in difflib.unified_diff(*texts, *sides, n=1, lineterm=""):
            print(line)
    return not found


def compact(value, depth=0):
    """JSON with a line for each column or row, and floats of ten digits."""
    items = value.values() if isinstance(value, dict) else value
    if not (isinstance(value, dict | list) and any(isinstance(x, dict | list) for x in items)):
        short = json.loads(json.dumps(value), parse_float=lambda x: float(f"{float(x):.10g}"))
        return json.dumps(short, separators=(",", ":"))
    keys = [f"{json.dumps(key)}: " if isinstance(value, dict) else "" for key in value]
    lines = ",\n".join(
        " " * (depth + 1) + key + compact(own, depth + 1)
        for key, own in zip(keys, items, strict=True)
    )
    return f"{{\n{lines}}}" if isinstance(value, dict) else f"[\n{lines}]"


def store(name, release):
    if name in CASES and CASES[name].is_quick:
        file, text = (
            f"answers/{name}.json",
            compact(release.record(job="study", name=name)["answers"]),
        )
    elif name in STOPPED and STOPPED[name].is_stored:
        file, text = f"unfinished/{name}.sql", release.record(job="stop", name=name)["sql"]
    elif name == "surface":
        file, text = "surface.json", compact(release.record(job=name)["answers"])
    else:
        return
    (STORED / file).parent.mkdir(exist_ok=True)
    (STORED / file).write_text(text.rstrip() + "\n")
    print(f"Wrote fixtures/release/{file}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        "python -m tests.release",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    add = parser.add_argument
    add("--only", metavar="NAME", nargs="+", action="extend", help="names, or patterns: 'solve-*'")
    add("--list", action="store_true", help="print the names")
    add("--text", action="store_true", help="also show how the output and the report's text differ")
    add("--replicates", metavar="N", type=int, default=20, help="for each study (default: 20)")
    add("--store", action="store_true", help="have the release rewrite fixtures/release/")
    options = parser.parse_args()
    for pattern in options.only or ():
        if not any(fnmatch(name, pattern) for name in NAMES):
            parser.error(f"no study is called {pattern!r}. --list prints their names.")
    names = [name for name in NAMES if any(fnmatch(name, own) for own in options.only or ["*"])]
    if options.list:
        print("\n".join(names))
        return

    unpack_release()
    release, tree = Release(), Side(ROOT)
    try:
        if options.store:
            for name in names:
                store(name, release)
        elif failed := [name for name in names if not compare(name, release, tree, options)]:
            sys.exit(f"\n{len(failed)} of {len(names)} differ from the release: {' '.join(failed)}")
        else:
            print(f"\n{len(names)} of {len(names)} agree with the release.")
    finally:
        release.close()
        tree.close()


if __name__ == "__main__":
    main()
