"""A ZeroMQ peer that misbehaves, through libzmq: peer.py MANNER ENDPOINT [FILE]"""

import sys
import time

import zmq

manner, endpoint, *files = sys.argv[1:]
context = zmq.Context()
if manner == "half-sample":
    socket = context.socket(zmq.PUSH)
    socket.bind(endpoint)
    with open(files[0], "rb") as samples:
        socket.send(samples.read())
    socket.send(bytes(12))
elif manner == "stalls":
    socket = context.socket(zmq.PULL)
    socket.rcvhwm = 1
    socket.connect(endpoint)
    socket.recv()
elif manner == "leaves-pull":
    socket = context.socket(zmq.PULL)
    socket.connect(endpoint)
    socket.recv()
    sys.exit()
elif manner == "leaves-req":
    socket = context.socket(zmq.REQ)
    socket.connect(endpoint)
    socket.send((5).to_bytes(4, "little"))
    sys.exit(len(socket.recv()) != 5 * 8)
print("done", file=sys.stderr, flush=True)
time.sleep(60)
