"""Relays samples through GNU Radio with a little noise, until interrupted.

relay.py SOURCE ENDPOINT SINK ENDPOINT [tags], where SOURCE is pull, sub or req, and SINK push, pub or rep.
With tags, the sink sends them too, and a publisher sends a key.
"""

import signal
import sys

import pmt
from gnuradio import blocks, channels, gr, zeromq

source_kind, upstream, sink_kind, downstream, *tags = sys.argv[1:]
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])

item = gr.sizeof_gr_complex
source = getattr(zeromq, f"{source_kind}_source")(item, 1, upstream, 100, False, -1)
key = ["samples"] if tags and sink_kind == "pub" else []
sink = getattr(zeromq, f"{sink_kind}_sink")(item, 1, downstream, 100, bool(tags), -1, *key)
channel = channels.channel_model(noise_voltage=0.005, frequency_offset=0.001, noise_seed=1)
strobe = blocks.tags_strobe(item, pmt.to_pmt({"gain": 1.5, "name": "x"}), 3000, pmt.intern("strobe"))
adder = blocks.add_cc()
graph = gr.top_block()
graph.connect(source, channel, adder, sink)
graph.connect(strobe, (adder, 1))
graph.start()
print("relaying", file=sys.stderr, flush=True)

signal.sigwait([signal.SIGINT])
graph.stop()
graph.wait()
