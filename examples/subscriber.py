"""A subscriber: prints detections, and any rows or messages that it lacks, until a stream ends. Needs pyzmq alone.

python examples/subscriber.py tcp://127.0.0.1:5556
"""

import json
import sys

import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe(b"")
    socket.connect(sys.argv[1])
    seq = None
    while True:
        topic, body = socket.recv_multipart()
        message = json.loads(body)
        if seq is None:
            print("listening", flush=True)
        elif message["seq"] != seq + 1:
            print(f"missed the messages between {seq} and {message['seq']}")
        seq = message["seq"]
        if topic == b"detection":
            print(f"{message['stream']}: target at {message['box']}, score {message['score']}")
        elif topic == b"coverage" and message["state"] != "searched":
            print(f"{message['stream']}: rows {message['rows']} are {message['state']}")
        if message.get("last"):
            break
