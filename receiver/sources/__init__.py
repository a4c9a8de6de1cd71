"""Where bits come from. Every source yields the same messages."""

from receiver.sources.reading import open_recording, read
from receiver.sources.recording import ReadOptions

__all__ = ["ReadOptions", "open_recording", "read"]
