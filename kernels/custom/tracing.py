"""Saying where in a user's file something went wrong."""

import os
import re
import threading
import traceback

from transect.kernels.custom.origins import place, whole

OWN = "transect_own_"
"""Starts the names of the modules that are made from users' files."""
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def describe(error: BaseException, file: str, code: str = "") -> str:
    """The error in one line, with the last line of `file`, or of one beside it, that led to it.

    Given the `code` of a captured model, that is a line of the user's own cell or script.
    """
    lines, column, step = [], None, error.__traceback__
    while step:
        frame = step.tb_frame
        if frame.f_code.co_filename == file or frame.f_globals.get("__name__", "").startswith(OWN):
            lines, last = [step.tb_lineno], frame.f_code
            column = list(last.co_positions())[step.tb_lasti // 2][2]
        step = step.tb_next
    if lines and last.co_filename != file:
        file, code = last.co_filename, ""
    reason = str(traceback.TracebackException(type(error), error, None))  # even if __str__ raises
    if isinstance(error, SyntaxError) and error.filename == file:
        lines, reason = [error.lineno or 1], error.msg
    elif is_compile_error(error):
        text = _COLOUR.sub("", reason)
        places = re.findall(rf'File "[^"]*{re.escape(os.path.basename(file))}", line (\d+)', text)
        if places:
            lines, column = [int(places[0])], None
        gist = [line.strip() for line in text.splitlines() if line.strip()]
        gist = [line for line in gist if not line.startswith("Failed in")][:2]
        reason = " ".join(line for line in gist if not line.startswith(("File ", "During:")))
    elif isinstance(error, FileNotFoundError):
        reason = re.sub(r"[^'\s]*/transect-model-\w+/", "", reason).rstrip(".")
        reason += ". If it lies beside the model, list it under model_files."
    where = place(file, code, lines[-1], column) if lines else whole(file, code)
    summary = f"{type(error).__name__}: {reason}".removesuffix(": ")
    return f"{where}: {summary[:500]}"


def pass_on_ctrl_c(error: BaseException) -> None:
    """Whatever else a model raises is its own failure, be it no `Exception`."""
    if (
        isinstance(error, KeyboardInterrupt)
        and threading.current_thread() is threading.main_thread()
    ):
        raise error


def is_compile_error(error: BaseException) -> bool:
    return type(error).__module__ == "numba.core.errors"
