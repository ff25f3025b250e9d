"""Follow a page of the manual as a reader would, and compare what it shows with what happens.

A block of `sh` or `python` is run, and a `text` block after it is its output, in which `...` stands
for anything. A block after the words "Save this as `NAME`" is that file. Blocks of `bash` or `py`
need a network or an installation, and are not run.
"""

import doctest
import io
import os
import re
import shlex
from contextlib import redirect_stdout

_BLOCK = re.compile(r"(.*?)^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_SAVE = re.compile(r"Save\s+this\s+as\s+`(.*?)`")
_LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
_PROGRESS = re.compile(r"^(.*: ([\d.]+ s|\d+%)|(Progress|Dask dashboard): http.*)\n", re.MULTILINE)


def _run_line(line, fcix):
    program, *words = shlex.split(line, comments=True)
    if program == "cd":
        os.chdir(*words)
        return ""
    assert program == "fcix"
    exit_code = re.search(r"# exits with (\d)", line)
    said = fcix(*words, code=int(exit_code[1]) if exit_code else 0)
    assert said.out or said.err
    return _PROGRESS.sub("", said.err) + said.out


def outputs(page, fcix):
    """Run the page's blocks, and yield each output that it shows, with the true one."""
    names, printed = {}, None
    for before, language, code in _BLOCK.findall(page.read_text()):
        if language == "text" and printed is not None:
            yield code, printed
        printed = None
        if file := _SAVE.search(before):
            with open(file[1], "w") as saved:
                saved.write(code)
        elif language == "sh":
            printed = "".join(_run_line(line, fcix) for line in code.splitlines())
        elif language == "python":
            with redirect_stdout(io.StringIO()) as stream:
                exec(code, names)
            printed = stream.getvalue()


def follow(page, fcix):
    """Run the page, check its outputs, and give their number."""
    count = 0
    for shown, printed in outputs(page, fcix):
        is_true = doctest.OutputChecker().check_output(shown, printed, _LOOSELY)
        assert is_true, f"{page.name} shows:\n{shown}\nBut the output is:\n{printed}"
        count += 1
    return count
