"""Ctrl-C and forks while the first kernels compile, in a new process with an empty cache."""

import os
import threading

import pytest
from cases import run_python

from leanmeans.core.compiler_threads import shielded

SET_UP = """
import os, signal, sys, threading, time, numpy
signal.signal(signal.SIGINT, signal.default_int_handler)

def is_interrupted(job, *arguments):
    try:
        job(*arguments)
    except KeyboardInterrupt:
        return True
    return False
"""


def test_every_interrupt_is_heard_and_the_next_fit_works(tmp_path):
    script = """
from scipy import sparse
from leanmeans.methods.cluster import cluster, Options

def fit(rows):
    return cluster(rows, 2, Options.parse(init=[[0], [3]], algorithm="lloyd")).labels

def interrupt_import(event, details):
    if event == "import" and details[0] in modules:
        modules.remove(details[0])
        signal.raise_signal(signal.SIGINT)

class Finaliser:
    def __del__(self):  # Python ignores what a finaliser raises, and llvmlite has many
        signal.raise_signal(signal.SIGINT)

def interrupt_call(module, name):
    def once(*arguments, function=getattr(module, name)):
        setattr(module, name, function)
        Finaliser()
        return function(*arguments)
    setattr(module, name, once)

modules, dense = {"llvmlite.binding.value", "numba.core.typing.templates"}, numpy.arange(4.0)[:, None]
rows = sparse.csr_array(dense)
sys.addaudithook(interrupt_import)
print(is_interrupted(fit, dense), is_interrupted(fit, rows))
from leanmeans.runtime import loader
from leanmeans.runtime.compiler import frontend
for module, name in (frontend, "emit_entry"), (loader, "load"):
    interrupt_call(module, name)
    print(is_interrupted(fit, rows))
print(fit(rows))
"""
    done = run_python(SET_UP + script, tmp_path, _LEANMEANS_BACKEND="compiled")
    assert done.stdout == "True True\nTrue\nTrue\n[0 0 1 1]\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_llvm_works(tmp_path):
    script = """
from llvmlite.binding import ffi
from leanmeans.rows.kernels.survey import survey
from leanmeans.runtime import loader
from leanmeans.runtime.threads import Team

def highest():
    return survey(numpy.arange(4.0)[:, None], Team(1))[0].high

def slow_machine_code(text, machine_code=loader.machine_code):
    loader.machine_code = machine_code
    with ffi.lib._lock:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        forking.wait()
        time.sleep(0.2)
    return machine_code(text)

forking, loader.machine_code = threading.Event(), slow_machine_code
os.register_at_fork(before=forking.set)
assert is_interrupted(highest)
if not os.fork():
    signal.alarm(60)  # ends a child that hangs
    print(highest(), flush=True)
    os._exit(0)
print(os.wait()[1], highest())
"""
    assert run_python(SET_UP + script, tmp_path).stdout == "[3.]\n0 [3.]\n"


def test_without_threads_the_caller_does_the_work(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert shielded(lambda: shielded(threading.current_thread)) is threading.current_thread()
