"""Prefect's server as a child process: run this module with `python -m`, and give it a socket.

It prints a line when it is ready, and stops when its standard input closes, which happens however
its parent ends.
"""

import fcntl
import gc
import os
import socket
import sys
import threading
import time

from fuzzyrules.flows.orchestration.prefect_internals import server_app

STOP_SECONDS = 10


def main(listener: socket.socket) -> None:
    gc.disable()  # starting makes a million lasting objects and hardly any garbage
    import uvicorn
    from prefect.settings import get_current_settings

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that create or migrate one database at once both fail.
            with (get_current_settings().home / "fuzzyrules.lock").open("ab") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                await super().startup(sockets)
            gc.freeze()
            gc.enable()
            if self.started:
                print("ready", flush=True)
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe now

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        time.sleep(STOP_SECONDS)
        os._exit(1)

    get_current_settings().home.mkdir(mode=0o700, parents=True, exist_ok=True)
    app = server_app()
    server = Server(
        uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )
    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run([listener])


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)  # all is written, and taking the interpreter apart would cost another second
