"""GNU Radio's ofdm_tx and ofdm_rx on the common workload, under Debian's python3.

    gnuradio_ofdm.py tx FILE PACKETS    writes cf32
    gnuradio_ofdm.py rx FILE            counts the intact packets

It prints that count (of samples for tx) and the flowgraph's CPU-seconds, which leave out Python's start.
"""

import os
import sys
import time

# It stalls on 1500-byte packets with its default buffers.
os.environ["GR_CONF_DEFAULT_BUFFER_SIZE"] = "1048576"

import numpy as np
from gnuradio import blocks, digital, gr

PACKET_BYTES = 1500
PILOTS = list(range(-52, 56, 8))
PLAN = dict(
    fft_len=128,
    cp_len=32,
    occupied_carriers=([k for k in range(-56, 56) if k not in PILOTS],),
    pilot_carriers=(PILOTS,),
    pilot_symbols=([(-1) ** (n * n // 3) for n in range(len(PILOTS))],),
    bps_payload=2,
    scramble_bits=True,
)

graph = gr.top_block()
if sys.argv[1] == "tx":
    payload = np.random.default_rng(1).integers(0, 256, 97 * PACKET_BYTES).tolist()
    last = blocks.file_sink(gr.sizeof_gr_complex, sys.argv[2])
    graph.connect(
        blocks.vector_source_b(payload, True),
        blocks.head(1, int(sys.argv[3]) * PACKET_BYTES),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
        digital.ofdm_tx(packet_length_tag_key="length", rolloff=16, **PLAN),
        last,
    )
else:
    last = blocks.null_sink(1)
    source = blocks.file_source(gr.sizeof_gr_complex, sys.argv[2])
    graph.connect(source, digital.ofdm_rx(packet_length_tag_key="length", **PLAN), last)

started = time.process_time()
graph.start()
# The receiver's feedback loop does not always end with its input, so wait until the CPU goes quiet.
while True:
    before = time.process_time()
    time.sleep(0.3)
    if time.process_time() - before < 0.003:
        break
print(last.nitems_read(0) // (1 if sys.argv[1] == "tx" else PACKET_BYTES), before - started, flush=True)
if sys.argv[1] == "tx":
    last.close()
os._exit(0)
