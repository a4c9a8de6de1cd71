"""Prints a line whenever a receiver finds a new tone, until it has been quiet for half a minute.

Usage: python announce_tones.py [ENDPOINT]
"""

import sys

import receiver

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"
known = {}  # the ids of each stream's tones in its last block

for estimate in receiver.estimates(endpoint, timeout=30):
    stream, ids = estimate["stream"], estimate["tone_ids"]
    for tone, hertz, level in zip(
        ids, estimate["frequencies_hz"], estimate["levels_db"], strict=True
    ):
        if tone not in known.get(stream, ()):
            print(f"{stream!r}: {hertz:.0f} Hz at {level:.1f} dB", flush=True)
    known[stream] = ids
