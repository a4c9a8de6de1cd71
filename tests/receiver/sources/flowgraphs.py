"""GNU Radio flowgraphs, for the Python that GNU Radio was built for. Each is a process.

flowgraphs.py send             prints its endpoints as JSON, and runs from one line to the next
flowgraphs.py read ENDPOINT N  prints the first three vectors of N floats as JSON
"""

import json
import sys
import time

import pmt
from gnuradio import analog, blocks, digital, gr, zeromq

RATE, CENTER, START = 200e3, 433.92e6, 1_700_000_000
TONES = {20e3: 0.6, 47e3: 0.4}


def tones(graph, kind):
    """Tones in noise, tagged as a USRP tags them. `kind` is c or f."""
    total = getattr(blocks, f"add_{kind}{kind}")()
    noise = getattr(analog, f"noise_source_{kind}")(analog.GR_GAUSSIAN, 0.7, 1)
    values = {
        "rx_rate": pmt.from_double(RATE),
        "rx_freq": pmt.from_double(CENTER),
        "other": pmt.to_pmt({"list": [1, 2.5, "x", None], "big": 2**40, "z": 1j}),
        "taps": pmt.init_f32vector(3, [1, 2, 3]),
    }
    tags = [
        gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F))
        for key, value in values.items()
    ]
    silence = getattr(blocks, f"vector_source_{kind}")
    stamp = pmt.make_tuple(pmt.from_uint64(START), pmt.from_double(0.0))
    clock = gr.tag_utils.python_to_tag((0, pmt.intern("rx_time"), stamp, pmt.intern("usrp")))
    sources = [noise, silence([0] * 800_000, False, 1, [*tags, clock])]
    oscillator = getattr(analog, f"sig_source_{kind}")
    sources += [oscillator(RATE, analog.GR_COS_WAVE, *tone) for tone in TONES.items()]
    for port, source in enumerate(sources):
        graph.connect(source, (total, port))
    throttle = blocks.throttle(8 if kind == "c" else 4, RATE)
    graph.connect(total, throttle)
    return throttle


def send():
    graph = gr.top_block()
    slicer, packer = digital.binary_slicer_fb(), blocks.pack_k_bits_bb(8)
    graph.connect(tones(graph, "f"), slicer, packer)
    outputs = {"packed": (packer, 1), "unpacked": (slicer, 1), "cf32": (tones(graph, "c"), 8)}
    endpoints = {}
    for format, (block, size) in outputs.items():
        for tags in (False, True):
            key = "adc" if tags == (format == "packed") else ""
            sink = zeromq.pub_sink(size, 1, "tcp://127.0.0.1:*", 100, tags, -1, key)
            graph.connect(block, sink)
            endpoints[f"{format} {tags}"] = sink.last_endpoint()
    print(json.dumps(endpoints), flush=True)
    sys.stdin.readline()
    graph.start()
    sys.stdin.readline()
    graph.stop()
    graph.wait()


def read(endpoint, length):
    graph, sink = gr.top_block(), blocks.vector_sink_f(length)
    graph.connect(zeromq.sub_source(gr.sizeof_float, length, endpoint, 100, False), sink)
    graph.start()
    while len(sink.data()) < 3 * length:
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    print(json.dumps(list(sink.data())[: 3 * length]))


if __name__ == "__main__":
    send() if sys.argv[1] == "send" else read(sys.argv[2], int(sys.argv[3]))
