import os
import signal
import sys
import zipfile

import pytest

from experiments.cli import interruptible
from experiments.store.store import Store
from tests.experiments.tiny import add_method, run_of, stamps

LINE = "mupax: interrupted; the same command resumes"
CTRL_C = "signal.raise_signal(signal.SIGINT)"
LIBRARIES = {
    "replaces": f"try: {CTRL_C}\nfinally: raise ValueError('noise')",
    "raises_later": f"try: {CTRL_C}\nexcept BaseException: pass\nraise OSError('noise')",
    "swallows": f"try: {CTRL_C}\nexcept BaseException: pass",
    "is_finalising": f"class Held:\n    def __del__(self): {CTRL_C}\nHeld()",
}


@pytest.fixture(autouse=True)
def heed_ctrl_c():
    """A shell starts its background jobs deaf to it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def last_words(capfd, monkeypatch):
    """Run a command on the real descriptors; give its status and what follows "now"."""

    def run(command):
        with (
            open(1, "w", buffering=1, closefd=False) as out,
            open(2, "w", buffering=1, closefd=False) as err,
            monkeypatch.context() as patch,
        ):
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            patch.setattr(sys, "unraisablehook", sys.__unraisablehook__)
            status = command()
        printed = capfd.readouterr()
        return status, printed.out + printed.err.rpartition("now\n")[2]

    return run


@pytest.mark.parametrize("name", LIBRARIES)
def test_ctrl_c_ends_in_one_line_whatever_a_library_does(mupax, out, tmp_path, last_words, name):
    body = f"import os, signal\nos.write(2, b'now\\n')\n{LIBRARIES[name]}"
    folder = add_method(tmp_path, name, f"{body}\nreturn [problem.input[0].numpy()]")
    before = stamps(out, "records", "maps", "runs")
    status, printed = last_words(lambda: mupax("run", folder, f"method={name}"))
    assert (status, printed.splitlines()[-1]) == (130, LINE)
    assert "noise" not in printed
    assert stamps(out, "records", "maps", "runs").keys() == before.keys()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_while_an_archive_is_half_open(mupax, out, last_words, monkeypatch, how, status):
    plain, handles = zipfile.ZipFile.open, []

    def opened(self, name, mode="r", **options):
        handle = plain(self, name, mode, **options)
        if mode == "w" and not handles:
            handles.append(name)
            os.write(2, b"now\n")
            signal.raise_signal(how)
        return handle

    monkeypatch.setattr(zipfile.ZipFile, "open", opened)
    ended, printed = last_words(lambda: mupax("run", "method=random"))
    assert (ended, printed.splitlines()[-1], "Traceback" in printed) == (status, LINE, False)
    assert not Store(out).runs()
    assert not list(out.rglob("*.partial"))
    assert mupax("run", "method=random") == 0
    assert not run_of(out, "random", "sweep").failures


def test_a_signal_that_is_ignored_stays_so():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interruptible():
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
