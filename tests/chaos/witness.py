"""The scripted model, which here remembers all that it sent."""

import queue
import threading
from collections import defaultdict

from sandboxes.scripted_model.server import Server

FLOOD = "[[stream 1500 1]]"


class Witness(Server):
    """It holds each flood back in `floods`, as an event to set once Foundry is down."""

    def __init__(self):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.replies, self.floods = defaultdict(list), queue.SimpleQueue()

    def reply_to(self, body):
        reply = super().reply_to(body)
        self.replies[reply.script].append(reply)
        if FLOOD in reply.script and reply.tool:
            self.floods.put((reply.script, released := threading.Event()))
            released.wait(240)
        return reply

    def replies_to(self, text):
        """Foundry and the agents may add to a prompt."""
        found = (replies for script, replies in list(self.replies.items()) if text in script)
        return [reply for replies in found for reply in replies]
