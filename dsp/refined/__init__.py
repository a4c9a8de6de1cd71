"""The refined method: GPSP proposes a support, and a flip-aware likelihood has the last word."""

from dsp.refined.entries import EntryTracker
from dsp.refined.spectra import ToneTracker
from dsp.sensing import Spectrum
from dsp.settings import Settings


def refined_solver(settings: Settings) -> EntryTracker | ToneTracker:
    """Tones move between the bins. Every other component has a whole position."""
    if isinstance(settings.operator, Spectrum):
        return ToneTracker(settings, settings.operator)
    return EntryTracker(settings)
