"""What the receiver is compared with over ZeroMQ: a bare relay, and a plain loop around NumPy GPSP.

Each connects to the endpoint in its arguments, prints where it publishes, and stops once idle.
"""

import sys

import msgpack
import numpy as np
import zmq

import dsp
from tests.dsp import plain_gpsp
from tools.measure.cases import SMALL

SEED = 1
IDLE_MS = 30_000


def serve(kind: str, endpoint: str) -> None:
    context = zmq.Context()
    frames, results = context.socket(zmq.SUB), context.socket(zmq.PUB)
    frames.rcvtimeo, frames.rcvhwm, results.sndhwm = IDLE_MS, 0, 0
    results.bind("tcp://127.0.0.1:*")
    phi = np.ascontiguousarray(dsp.sensing.gaussian(SMALL.m, SMALL.n, SEED).matrix)
    print("publishing estimates on", results.last_endpoint.decode(), file=sys.stderr, flush=True)
    frames.connect(endpoint)
    frames.subscribe(b"")
    while True:
        name, body = frames.recv_multipart()
        if kind == "plain":
            frame = msgpack.unpackb(body)
            signs = np.unpackbits(np.frombuffer(frame["bits"], np.uint8), count=frame["count"])
            x, _ = plain_gpsp.gpsp(phi, signs, SMALL.s)  # cold, which for GPSP is the faster
            values = x[x != 0] / np.linalg.norm(x)
            body = msgpack.packb(
                {**frame, "support": x.nonzero()[0].tolist(), "values": values.tolist()}
            )
        results.send_multipart([name, body])


if __name__ == "__main__":
    serve(*sys.argv[1:])
