import sys
import threading

import pytest

from receiver.cli.web import complete_web


def test_without_a_terminal_it_prints_lines_of_the_chosen_stream(command, publisher):
    source = publisher()
    estimate = {"v": 1, "type": "estimate", "epoch": 1, "block": 9, "n": 99, "values": [1.0]}

    def publish():
        if source.wait_for_subscriber(10):
            source.write(estimate | {"stream": "adc2", "support": [7]})
            source.write(estimate | {"stream": "adc", "support": [42]})

    thread = threading.Thread(target=publish)
    thread.start()
    result = command("watch", source.address, "--stream", "adc", "--seconds", 1.5)
    thread.join()
    assert result.status == 0
    assert result.output.startswith("adc: live | block 9 · 1 component | found 42")
    assert "adc2" not in result.output


def test_a_missing_extra_says_what_to_install(command, publisher, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    result = command("watch", publisher().address, "--web")
    assert (result.status, result.log) == (
        2,
        "onebit: error: --web needs aiohttp: pip install aiohttp\n",
    )


@pytest.mark.parametrize(
    ("given", "completed"),
    [
        ("demo --web", "demo --web=0"),
        ("demo --web --seconds 5", "demo --web=0 --seconds 5"),
        ("watch --web tcp://a:1", "watch --web=0 tcp://a:1"),
        ("demo --web :8000", "demo --web :8000"),
    ],
)
def test_web_may_stand_alone(given, completed):
    assert complete_web(given.split()) == completed.split()
