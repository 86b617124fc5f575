r"""A deterministic stand-in for a model provider: Anthropic Messages, OpenAI Responses and Chat.

It obeys the directives in the latest prompt, in order, one tool call per round trip:

    [[run COMMAND]]       call the shell tool that the request offers
    [[write PATH TEXT]]   write TEXT and a newline with the file tool, else with the shell
    [[tool NAME JSON]]    call any offered tool with these arguments
    [[say TEXT]]          answer TEXT
    [[escaped TEXT]]      answer TEXT with its JSON escapes decoded: \n, \u0000, \ud800, \u001b
    [[think TEXT]]        reason aloud, ahead of whatever else the round trip holds
    [[stream N SECONDS]]  N chunks "w0 ", "w1 ", ... spread over SECONDS
    [[clock N SECONDS]]   N chunks "t<time.time_ns()> " spread over SECONDS
    [[fail STATUS]]       answer that round trip, and its retries, with this HTTP status
    [[cached N]]          report N of the input tokens of each round trip as read from a cache
    [[fail STATUS N]]     the same for the first N requests only
    [[recall]]            say "recall: <count> prompts; first: <prompt>", [[ ]] quoted as (( ))

Those N apart, it keeps no state: the tool results that follow the prompt tell it how far the
script has come. A request without tools gets a short plain answer. A key that starts with "wrong"
is refused, and so is a model whose name starts with "unknown".
"""

from sandboxes.scripted_model.server import make_server

__all__ = ["make_server"]
