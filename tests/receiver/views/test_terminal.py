import pytest
from rich.console import Console

from receiver.views import terminal
from receiver.views.monitor import Monitor


def views(*messages):
    monitor = Monitor()
    for message in messages:
        monitor.take(message, 0)
    return list(monitor.tick(0).values())


def shown(views, width, height):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        console.print(terminal.screen(views, width, height))
    return capture.get()


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 20), (200, 60), (40, 30)])
def test_the_screen_fits(estimate, width, height):
    many = estimate(support=list(range(30)), values=[0.1] * 30)
    text = shown(views(many, estimate(stream="other")), width, height)
    assert len(text.splitlines()) < height
    assert "Mismatch" in text
    assert "other" in text


def test_stems_stand_over_the_truth(estimate):
    truth = estimate(type="truth", support=[400, 200], values=[0.8, 0.6])
    plot = shown(views(truth, estimate()), 100, 40).splitlines()[1:-1]
    columns = {mark: line.index(mark) for line in plot for mark in "●○◉" if mark in line}
    assert columns["●"] < columns["○"] < columns["◉"]


def test_a_name_stays_text(estimate):
    (view,) = views(estimate(stream="[red]x\x1b[2J\n"))
    for text in (shown([view], 100, 30), terminal.line(view)):
        assert r"[red]x\x1b[2J\n" in text
        assert "\x1b" not in text
