"""The ``mfcore`` command. Results go to standard output, and all else to standard error."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mfcore.cli.parser import build_parser
from mfcore.errors import MfcoreError, MissingExtraError
from mfcore.io.settings import NAMES

_KEYWORDS = "|".join((*NAMES, "window", "start", "kind"))
_FLAGS = re.compile(rf"(set|with|under|raise|lower|move|check|and|or|takes) ({_KEYWORDS})=")


def _one_line(message: object) -> str:
    """The message with Python's keywords spelled as this command's flags."""
    text = _FLAGS.sub(lambda match: f"{match[1]} --{match[2].replace('_', '-')} ", str(message))
    return re.sub(r" ([,;.])(?= |$)", r"\1", " ".join(text.split()))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mfcore: warning: {_one_line(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; return 0, 1 if a check failed, or 2 for a user's mistake."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            arguments = build_parser().parse_args(argv)
            status = int(arguments.run(arguments) or 0)
            sys.stdout.flush()
        except (MfcoreError, MissingExtraError) as error:
            print(f"mfcore: error: {_one_line(error)}", file=sys.stderr)
            return 2
        except MemoryError as error:
            print(f"mfcore: error: out of memory. {_one_line(error)}", file=sys.stderr)
            return 2
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except KeyboardInterrupt:
            print("mfcore: interrupted", file=sys.stderr)
            return 130
    return status
