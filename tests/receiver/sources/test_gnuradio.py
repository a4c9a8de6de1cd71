"""The real GNU Radio, at both ends of a receiver."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import dsp
from tests.receiver.harness import PATIENCE_S, read_estimates

PYTHON = "/usr/bin/python3"


@contextmanager
def flowgraph(*arguments):
    probe = [PYTHON, "-I", "-c", "import gnuradio.zeromq"]
    if not Path(PYTHON).exists() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"GNU Radio is not installed for {PYTHON}")
    command = [PYTHON, "-I", Path(__file__).with_name("flowgraphs.py"), *arguments]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as process:
        try:
            yield process
        finally:
            process.kill()


def test_packed_unpacked_and_complex_samples_with_tags_on_and_off(onebit):
    dsp.load_kernels()  # or six receivers would each compile them
    with flowgraph("send") as sender:
        receivers = {}
        for case, endpoint in json.loads(sender.stdout.readline()).items():
            format, tags = case.split()
            told = ["--gr-tags"] if tags == "True" else ["--rate", "200e3", "--center", "433.92e6"]
            options = ["--format", format, "--sparsity", "2", "--blocks", "5", *told]
            receivers[case] = onebit("receive", endpoint, *options, "--max-latency", "100")
        for receiver in receivers.values():
            receiver.expect("ready")
        sender.stdin.write("start\n")
        for case, receiver in receivers.items():
            assert receiver.finish() == 0, receiver.log
            assert receiver.log.count("loss cannot be detected") == case.endswith("False")
            assert len(receiver.estimates()) == 5
            for estimate in receiver.estimates():
                tones = np.sort(estimate["frequencies_hz"]) - 433.92e6
                assert tones == pytest.approx([20e3, 47e3], abs=25), case
                if case.endswith("True"):
                    since_start = estimate["block"] * 4096 * 5000
                    assert estimate["time_ns"] == 1_700_000_000 * 10**9 + since_start


def test_a_flowgraph_reads_the_dense_output(onebit, tmp_path):
    time = np.arange(3 * 256)
    np.save(tmp_path / "a.npy", np.cos(0.5 * time) + np.random.default_rng(0).normal(0, 0.5, 768))
    outputs = ["--publish-dense", "tcp://127.0.0.1:*", "--wait", "--out", "a.jsonl"]
    replay = onebit("replay", "a.npy", "--block", "256", "--sparsity", "2", *outputs)
    with flowgraph("read", replay.address("dense vectors on"), "129") as reader:
        printed = reader.communicate(timeout=PATIENCE_S)[0]  # GNU Radio logs here too
    vectors = np.reshape(json.loads(printed.splitlines()[-1]), (3, 129))
    assert replay.finish() == 0
    for vector, estimate in zip(vectors, read_estimates(tmp_path / "a.jsonl"), strict=True):
        assert vector.argmax() == 20
        assert vector[estimate["support"]] == pytest.approx(estimate["values"])
        assert np.count_nonzero(vector) == len(estimate["support"])
