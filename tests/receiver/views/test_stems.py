import pytest

from receiver.views.stems import axes_of, stems_of


def place(message):
    axes = axes_of(message)
    return axes, stems_of(message, axes)


def test_entries_go_from_left_to_right_with_their_intervals(estimate):
    axes, stems = place(estimate(standard_errors=[0.01, 0.1]))
    assert (axes.x_label, [stem.position for stem in stems]) == ("Index", [17, 400])
    assert stems[0].interval == pytest.approx((-0.796, -0.404))
    assert stems[0].cells == ("17", "-0.600 ± 0.196", "-2.5")


@pytest.mark.parametrize(
    ("fields", "label", "band", "positions"),
    [
        ({}, "cycles a sample", (0, 0.5), [0.1, 0.25]),
        ({"frequencies_hz": [12_000, 4800]}, "kHz", (0, 24), [4.8, 12]),
        ({"rate": 1e6, "center": 1e8, "iq": True}, "MHz", (99.5, 100.5), [100.1, 100.25]),
        ({"rate": 100, "n": 1025, "block_samples": 512}, "Hz", (0, 200), [40, 100]),
        ({"rate": 100, "n": 513, "block_samples": 1025}, "Hz", (0, 50), [10, 25]),
    ],
    ids=["no rate", "rate implied", "iq", "demodulator", "odd block"],
)
def test_tones_are_placed_in_the_band(estimate, fields, label, band, positions):
    axes, stems = place(estimate(frequencies=[0.25, 0.1], levels_db=[0, -2.5], **fields))
    assert (axes.x_label, axes.x_range) == (f"Frequency ({label})", pytest.approx(band))
    assert [stem.position for stem in stems] == pytest.approx(positions)
    assert [stem.height for stem in stems] == [-2.5, 0]


def test_complex_taps_show_delay_magnitude_and_phase(estimate):
    axes, stems = place(estimate(values=[0, 0.6], values_imag=[0.8, 0], delays_s=[4e-4, 17e-6]))
    assert axes.x_label == "Delay (µs)"
    assert [stem.cells for stem in stems] == [("17", "0.600", "0"), ("400", "0.800", "90")]


def test_no_figure_rounds_to_minus_zero(estimate):
    message = estimate(frequencies=[0.25, -1e-9], levels_db=[0, -0.01], values=[0.8, 0.6])
    _, stems = place(message | {"phases_rad": [0, -0.001]})
    assert stems[0].cells == ("0.000000", "0.0", "0")


def test_the_height_holds_still_until_the_stems_outgrow_it(estimate):
    axes, stems = place(estimate())
    first = axes.around(stems)
    assert axes.around(place(estimate(values=[0.7, 0.7]))[1], first) == first
    assert axes.around([], first) == first
    assert axes.around(place(estimate(values=[3, 1]))[1], first).y_range[1] > 3
