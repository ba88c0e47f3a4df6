"""A sensor: sends rough sea with one ship in it. Needs pyzmq and NumPy alone.

python examples/sensor.py tcp://127.0.0.1:5555
"""

import json
import sys

import numpy as np
import zmq

image = np.random.default_rng(0).rayleigh(100, (1024, 800))
image[500:560, 300:311] *= 12
pixels = image.astype("<u2")

with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
    socket.bind(sys.argv[1])
    socket.recv()  # A plain PUB would drop what it sends before the daemon has subscribed.
    for row in range(0, len(pixels), 256):
        strip = pixels[row : row + 256]
        header = {"v": 1, "stream": "from-python", "row": row, "rows": len(strip), "cols": strip.shape[1]}
        header |= {"dtype": "uint16", "last": row + 256 >= len(pixels)}
        socket.send_multipart([b"strip", json.dumps(header).encode(), strip.tobytes()])
