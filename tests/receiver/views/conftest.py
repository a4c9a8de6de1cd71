import pytest


@pytest.fixture
def estimate():
    """Makes estimates with only the fields that every receiver must send."""

    def make(block=0, **fields):
        return {
            "v": 1,
            "type": "estimate",
            "stream": "adc",
            "epoch": 1,
            "block": block,
            "n": 500,
            "support": [400, 17],
            "values": [0.8, -0.6],
            "mismatch": 0.05,
            **fields,
        }

    return make
