"""A program that runs Pygments. It reads a request and writes an answer, each as a line of JSON.

A lexer's regular expressions can take years on some input, and a thread cannot be interrupted. This
process therefore sets a timer, and the kernel ends it when a request takes too long.
"""

import json
import signal
import sys
from functools import lru_cache

from pygments.lexer import Lexer
from pygments.lexers import find_lexer_class_for_filename
from pygments.token import STANDARD_TYPES

PROCESSOR_SECONDS = 2
# Classes without a colour, which would only make the page heavier.
PLAIN = {"w", "n", "nn", "nx", "p", "o", "err"}


@lru_cache(maxsize=1000)
def lexer_for(name: str) -> Lexer | None:
    found = find_lexer_class_for_filename(name)
    return found() if found else None


def runs_by_line(lexer: Lexer, text: str) -> list[list[tuple[int, str]]]:
    lines: list[list[tuple[int, str]]] = [[]]
    # `get_tokens` would first rewrite the text's line ends.
    for _, token, value in lexer.get_tokens_unprocessed(text + "\n"):
        css = next(STANDARD_TYPES[kind] for kind in token.split()[::-1] if kind in STANDARD_TYPES)
        css = "" if css in PLAIN else css
        for number, piece in enumerate(value.split("\n")):
            if number:
                lines.append([])
            runs = lines[-1]
            if runs and runs[-1][1] == css:
                runs[-1] = (runs[-1][0] + len(piece), css)
            elif piece:
                runs.append((len(piece), css))
    return lines


def main() -> None:
    for request in sys.stdin:
        signal.setitimer(signal.ITIMER_PROF, PROCESSOR_SECONDS)
        name, texts = json.loads(request)
        lexer = lexer_for(name)
        print(
            json.dumps([runs_by_line(lexer, text) if lexer else [] for text in texts]), flush=True
        )


if __name__ == "__main__":
    main()
