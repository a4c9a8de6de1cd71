"""The refined method for tones, block after block."""

import math

import numpy as np

from dsp.compiling import Singles
from dsp.estimate import Estimate
from dsp.linear import correlate
from dsp.refined.model import Hypothesis
from dsp.refined.nuisance import Nuisance
from dsp.refined.report import report
from dsp.refined.search import SURPRISE, Effort, Search
from dsp.refined.tally import Tally
from dsp.refined.tones import ToneModel
from dsp.refined.tracks import Sighting, Tracks
from dsp.sensing import Spectrum
from dsp.settings import Settings

# A fit starts no sharper than this, in noise units, so that a tone which has moved is still caught.
_SHARPEST_START = 12.0


class ToneTracker:
    """Starts each block from the tones of the last, and smooths their frequencies and levels.

    Phases are fitted anew in every block, so it does not matter whether blocks join up.
    """

    def __init__(self, settings: Settings, operator: Spectrum) -> None:
        self._settings, self._operator = settings, operator
        # Any real comparator has an offset, and a strong tone would turn it into even harmonics.
        self._nuisance = Nuisance(settings).with_offsets
        self._tracks = Tracks(float(operator.span if operator.iq else 0))
        self.reset()

    def reset(self) -> None:
        self._tracks.clear()
        self._tally = Tally()
        self._lead = self._nuisance.mean  # theta's leading entries in the last block
        self._usual = 0.0  # log-likelihood a received bit, over the last few blocks

    def update(self, signs: Singles, received: int, elapsed: int) -> Estimate:
        """Solve a block that comes `elapsed` blocks after the last."""
        memory, tracks = self._settings.memory, self._tracks
        tracks.wait(elapsed)
        warm = memory != "none" and bool(tracks.current)
        model = self._model(signs)
        search = Search(model, self._settings.gpsp, Effort())

        best = self._follow(search) if warm else None
        if best is None or best.posterior.likelihood < SURPRISE * self._usual * received:
            fresh = search.afresh(model.explain(np.empty(0), self._nuisance.mean))
            if best is None or search.beats(fresh, best):
                best = fresh
        best = search.without_barred(best)
        if memory == "values":
            best = self._tally.consult(search, best, elapsed)

        self._usual += (0.2 if warm else 1.0) * (best.posterior.likelihood / received - self._usual)
        self._lead = best.posterior.theta[: self._lead.size]
        estimate, order = report(best, self._nuisance, search.effort, warm)
        return self._as_tones(estimate, best, order.tolist())

    def _model(self, signs: Singles) -> ToneModel:
        model = ToneModel(self._nuisance, self._operator, signs)
        if self._settings.memory == "values":
            known = self._tracks.known
            model.expected = np.array([track.expected for track in known])
            model.credit = np.array([track.credit(model.price) for track in known])
        return model

    def _follow(self, search: Search) -> Hypothesis:
        """Fit the last block's tones, at their old sizes and this block's phases, and go on."""
        model, lead, tracks = search.model, self._lead.size, self._tracks.current
        positions = np.array([track.expected for track in tracks])
        sizes = np.array([track.last.size for track in tracks])
        seen = correlate(model.columns(positions)[lead - 1 :], model.signs).view(np.complex64)
        amplitudes = sizes * np.exp(1j * np.angle(seen))
        theta = np.concatenate((self._lead, np.zeros(3 * sizes.size)))
        theta[lead::3], theta[lead + 1 :: 3] = amplitudes.real, amplitudes.imag
        theta[1:] *= min(1.0, _SHARPEST_START / math.hypot(*sizes))

        kept = model.explain(positions, theta)
        best = search.follow(kept)
        settled = self._settings.memory == "values" and min(track.seen for track in tracks) > 2
        return best if settled and best is kept else search.improve(best)

    def _as_tones(self, estimate: Estimate, best: Hypothesis, order: list[int]) -> Estimate:
        """Follow the estimate's tones, and put them in the users' terms."""
        operator, lead, posterior = self._operator, self._lead.size, best.posterior
        # Offsets are always fitted, but reported only from 3.5 standard errors.
        offsets = slice(lead - self._nuisance.offsets, lead)
        if (posterior.theta[offsets] ** 2 * posterior.stiffness[offsets]).max() < 12:
            estimate.offset = ()

        positions, levels = best.positions[order], np.abs(estimate.values)
        # Half of a complex value's error lies along it.
        variances = np.asarray(estimate.standard_errors) ** 2 / 2 + 1e-30
        table = (
            positions,
            posterior.covariance.diagonal()[lead + 2 :: 3][order],
            levels,
            variances,
            levels / (estimate.noise or 1.0),
        )
        self._tracks.update([Sighting(*row) for row in np.transpose(table).tolist()])
        tracks = self._tracks.current
        if self._settings.memory == "values" and tracks:
            positions = np.array([track.position.value for track in tracks])
            levels = np.array([track.level.value for track in tracks])
            variances = np.array([track.level.variance for track in tracks])
            if not self._nuisance.scaled:
                levels /= math.hypot(*levels)

        frequencies = positions / operator.span
        phases = np.angle(estimate.values) - math.pi * (operator.span - 1) * frequencies
        ranks = np.argsort(-levels, kind="stable")
        if operator.iq:
            frequencies = (frequencies + 0.5) % 1 - 0.5
        estimate.frequencies = frequencies[ranks]
        estimate.values = (levels * np.exp(1j * phases))[ranks]
        estimate.support = operator.nearest_bins(estimate.frequencies)
        estimate.tone_ids = np.array([track.id for track in tracks], np.int64)[ranks]
        estimate.standard_errors = np.sqrt(variances)[ranks]
        return estimate
