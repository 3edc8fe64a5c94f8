"""Calls from the emulated Python of arm64.sh to the host's, through a pipe."""

import functools
import json
import os
import subprocess
from pathlib import Path

SERVER = """
import importlib, json, sys
for line in sys.stdin:
    module, name, arguments = json.loads(line)
    print(json.dumps(getattr(importlib.import_module(module), name)(*arguments)), flush=True)
"""


@functools.cache
def _server(process):
    root = Path(__file__).parents[2]
    environment = os.environ | {"PYTHONPATH": f"{root}:{root}/scripts"}
    del environment["PYTHONHOME"]
    command, pipe = [os.environ["SBMLEVO_HOST_PYTHON"], "-c", SERVER], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)


def call(module, name, *arguments):
    server = _server(os.getpid())
    print(json.dumps([module, name, arguments]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())
