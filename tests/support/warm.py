"""A process that has imported the product already, and forks to run each `tec` command.

Imports take a second or two, which is most of the time of most commands. A forked command is still
a process of its own, with the caller's arguments, variables, folder and standard streams. Variables
that Python or a library reads on start-up have no effect on it, and signals do not reach it.
For tests that are not about a simulation's results, TEST_LIVING_DAYS shortens the living scenario,
and TEST_WORKERS changes the default size of the stand-in market.

    python warm.py serve SOCKET
    python -S warm.py run SOCKET ARGUMENT...
"""

import atexit
import gc
import marshal
import os
import select
import signal
import socket
import sys

# Not `cli`, which looks at the terminal when it is imported.
PRELOADED = """
    typer rich.progress rich.table tec.store tec.importing tec.diagnostics tec.client
    scorer.schedule service.server lab.analysis lab.simulation lab.report matplotlib.figure
    lab.analysis.reporting.figures lab.simulation.figures
"""


def serve(address):
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen()
    print("listening", flush=True)
    atexit.register(end_at_once)  # The first to be registered is the last to run.
    gc.disable()
    for name in PRELOADED.split():
        __import__(name)
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, lambda *_: os.waitpid(-1, os.WNOHANG))
    # Standard input ends when pytest does, even if it is killed.
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        if os.fork() == 0:
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            become_command(connection)
        connection.close()


def end_at_once():
    """Python would take longer to free every module than most commands take to run."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(0)  # The caller has the command's status already.


def become_command(connection):
    _, streams, *_ = socket.recv_fds(connection, 1, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    with connection.makefile("rb") as request:
        sys.argv[1:], folder, variables = marshal.load(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    # The system closes the socket when this process has ended, and the caller waits for that.
    answer = connection.detach()
    from cli.main import main
    from lab import living, stand_in

    living.DAYS = int(variables.get("TEST_LIVING_DAYS", living.DAYS))
    defaults = stand_in.stand_in_market.__kwdefaults__
    defaults["workers"] = int(variables.get("TEST_WORKERS", defaults["workers"]))

    try:
        sys.exit(main())
    except SystemExit as ending:
        os.write(answer, bytes([1 if isinstance(ending.code, str) else ending.code or 0]))
        raise


def run(address, *arguments):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address)
        socket.send_fds(connection, [b"-"], [0, 1, 2])
        connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        status = connection.makefile("rb").read()
    sys.exit(status[0] if status else "The command crashed. Traceback, if any, above.")


if __name__ == "__main__":
    {"serve": serve, "run": run}[sys.argv[1]](*sys.argv[2:])
