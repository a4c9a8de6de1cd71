"""Whole runs: joins input, pipeline and outputs, in this process or across several."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass

from receiver.blocks import Patience
from receiver.counters import Ledger
from receiver.description import Description
from receiver.errors import InputError
from receiver.live import Live, Timing, warm_up
from receiver.outputs import Outputs, Targets
from receiver.replay import Playback, Replay
from receiver.settings import Overrides, Settings
from receiver.sources.zeromq import Inputs, Subscription
from receiver.stopping import Stop

logger = logging.getLogger(__name__)

# A subscriber that is already running tries to connect ten times a second.
_SUBSCRIBER_WAIT_S = 1.0


@dataclass(frozen=True)
class Workers:
    """Who solves: this process alone, `count` local ones, or the Dask cluster at an address."""

    count: int = 1
    cluster: str | None = None

    def check(self, targets: Targets) -> None:
        if self.cluster is not None and self.count > 1:
            raise InputError("give --workers or --cluster, not both")
        if self.cluster is not None and targets.record is not None:
            raise InputError("--record does not work with --cluster: the bits never come here")


def receive(
    inputs: Inputs, overrides: Overrides, timing: Timing, targets: Targets, workers: Workers
) -> int:
    """Receives until stopped. Returns the exit status."""
    workers.check(targets)
    targets.check()
    patience = Patience(reorder=min(Patience.reorder, timing.max_latency / 4))
    settings = overrides.over(Settings(patience=patience))
    # Holding on to the tracker keeps its operator built for the streams to share.
    prepared = None
    if settings.sensing.kind is not None or inputs.bare:
        description = (inputs.description() or Description()).override(settings.sensing)
        prepared = settings.solver.tracker(description.resolve())

    with Outputs(targets, settings.blocks) as outputs:
        warm_up()
        ledger = outputs.ledgers[0] = Ledger()
        with Stop(lambda: outputs.written) as stop, suppress(KeyboardInterrupt):
            source = _subscribe(inputs, settings, outputs)
            live = Live(source, settings, timing, outputs, ledger)
            live.run(lambda: stop.requested or outputs.finished)
    del prepared
    return outputs.status


def _subscribe(inputs: Inputs, settings: Settings, outputs: Outputs) -> Subscription:
    source = Subscription(inputs)
    try:
        if (recorder := outputs.record(settings)) is not None:
            source.tap = recorder.write
    except BaseException:
        source.close()
        raise
    verb = "listening on" if inputs.bind else "subscribed to"
    logger.info("ready: %s %s", verb, ", ".join(source.addresses))
    return source


def replay(
    playbacks: Sequence[Playback], targets: Targets, workers: Workers, *, wait: bool = False
) -> int:
    """Replays each input to its end. Returns the exit status."""
    workers.check(targets)
    targets.check(playback.path for playback in playbacks)
    if targets.record is not None and len(playbacks) > 1:
        raise InputError("--record takes one input at a time")
    # Opened ahead of the outputs, so that a mistake in the options empties no file.
    current = Replay(playbacks[0])
    finished = 0

    def state() -> tuple[float | None, int]:
        share = current.done if len(playbacks) == 1 else finished + (current.done or 0)
        return share and share / len(playbacks), outputs.written

    with Outputs(targets, playbacks[0].overrides.blocks) as outputs:
        outputs.await_subscriber(None if wait else _SUBSCRIBER_WAIT_S)
        recorder = outputs.record(current.settings)
        with (
            Stop(lambda: outputs.written) as stop,
            suppress(KeyboardInterrupt),
            _progress(state, outputs),
        ):
            for finished, playback in enumerate(playbacks):
                if stop.requested or outputs.finished:
                    break
                current = Replay(playback) if finished else current
                ledger = outputs.ledgers[finished] = Ledger()
                current.run(outputs, ledger, stop, recorder)
    return outputs.status


def _progress(
    state: Callable[[], tuple[float | None, int]], outputs: Outputs
) -> AbstractContextManager[None]:
    if not sys.stderr.isatty() or (outputs.printing and sys.stdout.isatty()):
        return nullcontext()
    from receiver.progress import progress_bar

    return progress_bar(state)
