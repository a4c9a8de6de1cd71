import json

import numpy as np
import pytest

from tests.receiver.harness import Scene

CONFIG = """
files = ["adc.bin"]
format = "packed"
loss = 0.1  # the emulator's
sparsity = 1

[sensing]
sensing = "gaussian"
length = 60
block = 100
seed = 3
iq = false

[replay]
sparsity = 2
method = "gpsp"
gpsp = ["max_iterations=1"]

[receive]
sparsity = 5
"""


def test_options_come_from_the_file_unless_the_command_line_has_them(command, tmp_path):
    np.packbits(Scene().signs(2) > 0).tofile(tmp_path / "adc.bin")
    (tmp_path / "lab.toml").write_text(CONFIG, encoding="utf-8-sig")
    for options, sparsity in ((), 2), (("--sparsity", 3), 3):
        result = command("replay", *options, "--config", "lab.toml")
        estimate = json.loads(result.output.splitlines()[0])
        assert (len(estimate["support"]), estimate["n"], estimate["iterations"]) == (
            sparsity,
            60,
            1,
        )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sparsty = 3", "did you mean `sparsity`"),
        ("[replay]\nloss = 0.1", "`loss` is not an option"),
        ("block = 'many'", "--block"),
        ("block = [1, 2]", "one value"),
        ("block = ", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_gets_one_line(command, tmp_path, text, cause):
    (tmp_path / "lab.toml").write_text(text)
    result = command("replay", "adc.bin", "--config", "lab.toml")
    assert (result.status, result.log.count("\n")) == (2, 1)
    assert cause in result.log
