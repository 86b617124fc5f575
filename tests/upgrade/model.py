"""The scripted model, with one answer that comes only as far as the test lets it."""

import json
import threading

from sandboxes.scripted_model.server import Server

WORDS_PER_PART, PARTS = 20, 3
HELD_STREAM = f"[[stream {WORDS_PER_PART * PARTS} 0.3]]"


class HeldModel(Server):
    """It sends the first part of `HELD_STREAM` at once, and another for each `send_next_part`."""

    def __init__(self, log):
        log.touch()
        super().__init__(log_path=log)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.streams_begun, self.words_sent = 0, 0
        self._parts = threading.Semaphore(1)

    def send_next_part(self):
        self._parts.release()

    def keys_for(self, text):
        """The API keys of the requests that held this text."""
        *lines, _unfinished = self.log_path.read_text().split("\n")
        return {json.loads(line)["key"] for line in lines if text in line}

    def server_close(self):
        self._parts.release(100)
        super().server_close()

    def reply_to(self, body):
        reply = super().reply_to(body)
        if HELD_STREAM in reply.script and reply.tool:
            self.streams_begun += 1
            reply.texts = [self._in_parts(*reply.texts)]
        return reply

    def _in_parts(self, words):
        for number, word in enumerate(words):
            if number % WORDS_PER_PART == 0:
                self._parts.acquire()
            yield word
            self.words_sent += 1
