import csv
import json

import numpy as np
import pandas as pd
import pytest
import sigmf

from tests.receiver.harness import read_estimates

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:sigmf")

RECORDING = "g001_433.92M_250k.cf32"


@pytest.fixture(autouse=True)
def _two_tones(tmp_path):
    turns = 2j * np.pi * np.arange(2048) / 250e3
    noise = np.random.default_rng(0).normal(0, 0.5, (2048, 2)) @ [1, 1j]
    samples = np.exp(-30e3 * turns) + 0.6 * np.exp(50e3 * turns) + noise
    samples.astype("<c8").tofile(tmp_path / RECORDING)


def replay(command, *options):
    return command("replay", RECORDING, "--block", "512", "--sparsity", "2", *options)


def test_csv_has_a_row_for_each_component(command, tmp_path):
    assert replay(command, "--out", "a.CSV", "--out", "a.jsonl").status == 0
    table = pd.read_csv(tmp_path / "a.CSV")
    estimates = read_estimates(tmp_path / "a.jsonl")
    assert table["block"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    for field in ("support", "values", "frequencies_hz", "levels_db", "phases_rad"):
        assert table[field].tolist() == pytest.approx(
            [v for each in estimates for v in each[field]], rel=1e-12
        )
    assert table["delays_s"].isna().all()
    assert table["converged"].dtype == bool


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2", "'-2"),
        ("\t+x", "\\t+x"),
        ('a,"b"\n=c', 'a,"b"\\n=c'),
        ("Zoë", "Zoë"),
    ],
)
def test_a_streams_name_stays_text(command, tmp_path, name, cell):
    replay(command, "--out", "a.csv", "--stream", name)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        assert [row["stream"] for row in csv.DictReader(file)] == [cell] * 8


def test_annotations_are_valid_sigmf_and_enclose_the_tones(command, tmp_path):
    assert replay(command, "--out", "tones.sigmf-meta").status == 0
    sigmf.validate.validate(json.loads((tmp_path / "tones.sigmf-meta").read_text()))
    annotations = sigmf.fromfile(tmp_path / "tones.sigmf-meta").get_annotations()
    assert [a["core:sample_start"] for a in annotations] == [0, 0, 512, 512, 1024, 1024, 1536, 1536]
    for annotation, hertz in zip(annotations, [433.89e6, 433.97e6] * 4, strict=True):
        assert annotation["core:freq_lower_edge"] < hertz < annotation["core:freq_upper_edge"]


def test_annotations_never_replace_a_recordings_metadata(command, tmp_path):
    (tmp_path / "a.sigmf-data").touch()
    (tmp_path / "a.sigmf-meta").write_text("precious")
    assert replay(command, "--out", "a.sigmf-meta").status == 2
    assert (tmp_path / "a.sigmf-meta").read_text() == "precious"
