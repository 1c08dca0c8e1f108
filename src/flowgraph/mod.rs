//! FutureSDR blocks and the transmit and receive graphs.
