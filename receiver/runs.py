"""Whole runs: joins input, pipeline and outputs, in this process or across several."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace

from receiver.blocks import Patience
from receiver.capture import Capture, is_capture
from receiver.counters import Ledger
from receiver.description import Description
from receiver.errors import InputError
from receiver.live import Live, Timing, warm_up
from receiver.outputs import Outputs, Targets
from receiver.parallel import cluster, local
from receiver.parallel.gather import Crew, Gatherer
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
    if settings.sensing.kind is not None or inputs.bare:
        # Finds bad options now, and keeps the operator built for the streams to share.
        description = (inputs.description() or Description()).override(settings.sensing)
        _prepared = settings.solver.tracker(description.resolve())
    outputs = Outputs(targets, settings.blocks)
    if workers.cluster is not None:
        _receive_on_cluster(workers.cluster, inputs, settings, timing, outputs)
    elif workers.count > 1:
        _receive_in_workers(workers.count, inputs, settings, timing, outputs)
    else:
        with outputs:
            warm_up()
            ledger = outputs.ledgers[0] = Ledger()
            with _stoppable(outputs) as stop:
                live = Live(
                    _subscribe(inputs, settings, outputs), settings, timing, outputs, ledger
                )
                live.run(lambda: stop.requested)
    return outputs.status


def _receive_in_workers(
    count: int, inputs: Inputs, settings: Settings, timing: Timing, outputs: Outputs
) -> None:
    warm_up()
    crew = local.LiveCrew(count, settings, replace(timing, until_end=False))
    # Closed twice: before the capture, which its thread writes, and should the outputs not open.
    with closing(crew), outputs, closing(crew), _stoppable(outputs) as stop:
        Gatherer(outputs, live=True, until_end=timing.until_end).run(
            crew, lambda: stop.requested, lambda: crew.start(_subscribe(inputs, settings, outputs))
        )


def _receive_on_cluster(
    address: str, inputs: Inputs, settings: Settings, timing: Timing, outputs: Outputs
) -> None:
    if inputs.bind:
        raise InputError("--bind does not work with --cluster: a stream may move between machines")
    tasks = cluster.endpoint_tasks(inputs, settings, replace(timing, until_end=False))
    crew = cluster.ClusterCrew(address, tasks, live=True)
    with crew, outputs, _stoppable(outputs) as stop:
        crew.start()
        Gatherer(outputs, live=True, until_end=timing.until_end).run(
            crew,
            lambda: stop.requested,
            lambda: logger.info("ready: subscribed to %d endpoints from the cluster", crew.tasks),
        )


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
    if workers.count > len(playbacks) and targets.record is None:
        playbacks = [part for each in playbacks for part in _shares(each, workers.count)]
    outputs = Outputs(targets, playbacks[0].overrides.blocks)
    patience = None if wait else _SUBSCRIBER_WAIT_S

    if workers.cluster is None and min(workers.count, len(playbacks)) == 1:
        _replay_here(playbacks, outputs, patience)
        return outputs.status
    if any(playback.path == "-" for playback in playbacks):
        raise InputError("standard input cannot be shared out: leave out --workers and --cluster")
    playbacks[0].overrides.over(Settings())  # finds bad options before any worker starts
    if workers.cluster is None:
        with local.FileCrew(workers.count, playbacks) as crew, outputs:
            outputs.await_subscriber(patience)
            _gather_files(crew, outputs)
    else:
        remote = cluster.ClusterCrew(workers.cluster, cluster.file_tasks(playbacks), live=False)
        with remote, outputs:
            outputs.await_subscriber(patience)
            remote.start()
            _gather_files(remote, outputs)
    return outputs.status


def _shares(playback: Playback, count: int) -> list[Playback]:
    """A capture's streams can be solved apart, unless it stops after a number of blocks."""
    if playback.options.stream is not None or not is_capture(playback.path):
        return [playback]
    if Capture(playback.path).settings.blocks is not None:
        return [playback]
    return [replace(playback, share=(share, count)) for share in range(count)]


def _replay_here(playbacks: Sequence[Playback], outputs: Outputs, patience: float | None) -> None:
    # Opened ahead of the outputs, so that a mistake in the options empties no file.
    current, number = Replay(playbacks[0]), 0

    def done() -> float | None:
        share = current.done if len(playbacks) == 1 else number + (current.done or 0)
        return share and share / len(playbacks)

    with outputs:
        outputs.await_subscriber(patience)
        recorder = outputs.record(current.settings)
        with _stoppable(outputs) as stop, _progress(done, outputs):
            for number, playback in enumerate(playbacks):
                if stop.requested or outputs.finished:
                    break
                current = Replay(playback) if number else current
                ledger = outputs.ledgers[number] = Ledger()
                current.run(outputs, ledger, stop, recorder)


def _gather_files(crew: Crew, outputs: Outputs) -> None:
    gatherer = Gatherer(outputs, live=False)
    with (
        _stoppable(outputs) as stop,
        _progress(lambda: len(gatherer.finished) / crew.tasks, outputs),
    ):
        gatherer.run(crew, lambda: stop.requested)


@contextmanager
def _stoppable(outputs: Outputs) -> Iterator[Stop]:
    with Stop(lambda: outputs.written) as stop, suppress(KeyboardInterrupt):
        yield stop


def _progress(done: Callable[[], float | None], outputs: Outputs) -> AbstractContextManager[None]:
    if not sys.stderr.isatty() or (outputs.printing and sys.stdout.isatty()):
        return nullcontext()
    from receiver.progress import progress_bar

    return progress_bar(lambda: (done(), outputs.written))
