"""The host's antimony, for the emulated Python of arm64.sh. Calls go there through a pipe."""

import functools
import json
import os
import subprocess

SERVER = """
import antimony, json, sys
for line in sys.stdin:
    name, arguments = json.loads(line)
    print(json.dumps(getattr(antimony, name)(*arguments)), flush=True)
"""


@functools.cache
def _server(process):
    command = [os.environ["SBMLEVO_HOST_PYTHON"], "-I", "-c", SERVER]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _call(name, *arguments):
    server = _server(os.getpid())
    print(json.dumps([name, arguments]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def __getattr__(name):
    if name.startswith("_"):
        raise AttributeError(name)
    return functools.partial(_call, name)
