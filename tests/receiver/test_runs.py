"""Whole runs, with real sockets and separate processes."""

import json

import receiver
from tests.receiver.harness import PATIENCE_S, SMALL_OPTIONS, comparable, read_estimates


def test_emulator_to_subscriber_and_the_capture_replays_exactly(onebit, command, tmp_path):
    emulator = onebit(
        *("emulate", "127.0.0.1:*", *SMALL_OPTIONS, "--sparsity", 3, "--wait", "--blocks", 300),
        *("--pace", 150, "--frame-bits", 37, "--loss", 0.05, "--streams", 2),
    )
    live = onebit(
        *("receive", emulator.address("emulating on"), "--publish", "127.0.0.1:*", "--until-end"),
        *("--out", "live.jsonl", "--record", "run.obit", "--stats", "live.json"),
        *("--max-latency", 100, "--sparsity", 3, "--gpsp", "eta=0.001"),
    )
    published = next(receiver.estimates(live.address("estimates on"), timeout=PATIENCE_S))
    assert live.finish() == 0

    estimates = read_estimates(tmp_path / "live.jsonl")
    assert published in estimates
    assert any(each["missing"] for each in estimates)
    assert (
        command("replay", "run.obit", "--out", "again.jsonl", "--stats", "again.json").status == 0
    )
    assert comparable(read_estimates(tmp_path / "again.jsonl")) == comparable(estimates)
    stats = json.loads((tmp_path / "live.json").read_text())
    assert stats == json.loads((tmp_path / "again.json").read_text())
    assert stats["blocks_solved"] == len(estimates) == 600 - stats["blocks_skipped"]
