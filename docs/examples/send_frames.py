"""Sends the signs of two tones in noise to a receiver, for ten seconds.

Usage: python send_frames.py [ENDPOINT]
"""

import sys
import time

import numpy as np

import receiver

RATE, BLOCK = 48_000, 1024

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
sensing = {"sensing": "spectrum", "block": BLOCK, "rate": RATE}
rng = np.random.default_rng(0)

with receiver.Sender(endpoint, "microphone", sensing) as sender:
    sender.wait_for_subscriber()
    for start in range(0, 10 * RATE, BLOCK):
        t = np.arange(start, start + BLOCK) / RATE
        tones = np.cos(2 * np.pi * 1234 * t) + 0.5 * np.cos(2 * np.pi * 7890 * t)
        sender.send(tones + rng.normal(0, 0.3, BLOCK))  # only the signs travel
        time.sleep(BLOCK / RATE)
