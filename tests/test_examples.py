"""The programs in docs/examples, at either end of a real receiver."""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.receiver.harness import Lines, Process

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"


def test_the_tones_that_one_sends_the_other_announces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    frames, estimates = f"ipc://{folder}/frames", f"ipc://{folder}/estimates"
    with ExitStack() as stack:

        def start(name, endpoint):
            command = [sys.executable, EXAMPLES / name, endpoint]
            process = subprocess.Popen(command, stdout=subprocess.PIPE)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return Lines(process.stdout)

        receiver = Process("receive", frames, "--publish", estimates, "--metrics", "127.0.0.1:0")
        stack.callback(receiver.kill)
        receiver.expect("ready")
        announced = start("announce_tones.py", estimates)
        start("send_frames.py", frames)
        assert announced.wait(lambda: len(announced.lines) >= 2), receiver.log
        tones = [re.fullmatch(r"'microphone': (\d+) Hz at (\S+) dB\n", x) for x in announced.lines]
        assert [int(tone[1]) for tone in tones[:2]] == pytest.approx([1234, 7890], abs=10)
        assert [float(tone[2]) for tone in tones[:2]] == pytest.approx([0, -6], abs=1.5)

        metrics = build_opener(ProxyHandler({})).open(receiver.address("metrics at")).read()
        assert re.search(rb'onebit_blocks_solved_total{stream="microphone"} [1-9]', metrics)
