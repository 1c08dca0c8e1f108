"""Records a USRP with GNU Radio's UHD source, until interrupted: record_uhd.py ARGS OUTPUT.cf32"""

import signal
import sys
import time

from gnuradio import blocks, gr, uhd

arguments, output = sys.argv[1:]
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])

source = uhd.usrp_source(arguments, uhd.stream_args("fc32"))
source.set_samp_rate(2e6)
source.set_center_freq(1.5e9)
source.set_gain(15)
sink = blocks.file_sink(gr.sizeof_gr_complex, output)
graph = gr.top_block()
graph.connect(source, sink)
graph.start()
while sink.nitems_read(0) == 0:
    time.sleep(0.02)
print("recording", file=sys.stderr, flush=True)

signal.sigwait([signal.SIGINT])
graph.stop()
graph.wait()
sink.close()
