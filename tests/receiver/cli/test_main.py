import subprocess
import sys

import pytest

from receiver.cli import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_an_example(command, name):
    result = command(name, "--help")
    assert result.status == 0
    assert f"onebit {name}" in result.output.partition("Example")[2]


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from receiver.cli import main; main(['--help'])\n"
        "assert not {'numpy', 'zmq', 'numba', 'rich'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("listen", "listen"),
        ("receive", "ENDPOINT"),
        ("receive nowhere", "not an endpoint"),
        ("receive ipc://in --sparsity 0", "--sparsity"),
        ("receive ipc://in --flips 0.7", "--flips"),
        ("receive ipc://in --method magic", "--method"),
        ("receive ipc://in --gpsp beta=2", "beta"),
        ("receive ipc://in --gpsp gamma=2", "gamma"),
        ("receive ipc://in --block -4", "--block"),
        ("receive ipc://in --blocks 0", "--blocks"),
        ("receive ipc://in --max-latency nan", "--max-latency"),
        ("receive ipc://in --format s12", "s12"),
        ("receive ipc://in --gr-tags", "--format"),
        ("receive ipc://in --sensing gaussian --block 8", "--length"),
        ("receive ipc://in --sensing gaussian --block 8 --length 8 --sparsity 9", "sparsity 9"),
        ("receive ipc://in --sensing spectrum --pilot qpsk", "only one"),
        ("receive ipc://in --matrix absent.npy", "absent.npy"),
        ("receive ipc://in --out absent/x.jsonl", "absent"),
        ("receive ipc://in --publish pigeon://loft", "cannot bind"),
        ("replay absent.obit", "absent.obit"),
        ("replay .", "no recordings"),
    ],
)
def test_a_bad_option_gets_one_line_and_status_2(command, line, cause):
    result = command(*line.split())
    assert (result.status, result.output, result.log.count("\n")) == (2, "", 1)
    assert cause in result.log


SIGNALLED = """
import os, signal, sys, time
from receiver import __main__
def send(*_):
    os.kill(os.getpid(), signal.SIG{name})
    time.sleep(60)
def in_exec():
    exec("send()")
def in_finalizer():
    type("Doomed", (), dict(__del__=send))()
    time.sleep(60)
def disguised():
    try:
        send()
    except BaseException:
        raise ImportError("half loaded")
class Finder:
    def find_spec(name, *_):
        if name == "{module}":
            {how}()
            os._exit(9)
sys.meta_path.insert(0, Finder)
sys.exit(__main__.main())
"""


@pytest.mark.parametrize(
    ("name", "module", "how"),
    [
        ("INT", "typer", "send"),
        ("TERM", "typer", "send"),
        ("INT", "numpy", "in_exec"),
        ("TERM", "numpy", "in_finalizer"),
        ("INT", "numpy", "disguised"),
    ],
)
def test_a_signal_during_start_up_ends_it_quietly(name, module, how):
    script = SIGNALLED.format(name=name, module=module, how=how)
    command = [sys.executable, "-c", script, "receive", "ipc://in"]
    result = subprocess.run(command, capture_output=True, check=False)
    assert (result.returncode, result.stderr) == (0, b"")
