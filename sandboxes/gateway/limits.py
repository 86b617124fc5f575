"""What one sandbox may ask of the gateway. docs/gateway.md lists these."""

MOST_CONNECTIONS = 512
# This many more are told why they are refused. Any others are closed at once.
MOST_REFUSALS = 32
MOST_MODEL_CALLS = 128
MOST_LOOK_UPS = 4  # More wait, so that slow name servers cannot take every thread.
# Records in the journal that Foundry has not collected, by their kind.
MOST_RECORDS = {"call": 10_000, "contact": 5_000}

LARGEST_HEAD = 32 * 1024
LARGEST_BACKLOG = 512 * 1024  # of requests that wait on one connection, which is then closed
LARGEST_MODEL_REQUEST = 64 * 1024 * 1024
LARGEST_ERROR = 256 * 1024
LARGEST_EVENT = 16 * 1024 * 1024  # The usage in a longer one is not read.
LARGEST_EVENTS = 32 * 1024 * 1024  # the same for those that are arriving at one time

HEAD_SECONDS = 10.0
STALL_SECONDS = 60.0  # for a sandbox that stops sending a body, and for whoever stops reading
CONNECT_SECONDS = 15.0
ANSWER_SECONDS = 10.0  # for which a name's addresses are used again
# For an answer and for a tunnel. A model on a processor can take many minutes to read a prompt.
SILENCE_SECONDS = 30 * 60.0
KEEP_ALIVE_SECONDS = 120.0  # between requests, and for a silent tunnel that one end has closed
