"""Servers and hosts that a test sets up for itself."""
import contextlib
import functools
import http.server
import os
import subprocess
import threading
from collections.abc import Callable, Iterator

from support.command import run

Starter = Callable[[str, str], subprocess.Popen[bytes]]


class FolderHandler(http.server.SimpleHTTPRequestHandler):
    def do_POST(self) -> None:
        with open(self.translate_path(self.path), "ab") as file:
            file.write(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()


@contextlib.contextmanager
def web_server(address: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Serves the present folder, and gives its URL. What is posted is added to the named file."""
    handler = functools.partial(FolderHandler, directory=".")
    with http.server.ThreadingHTTPServer((address, port), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://{address}:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def private_network(receivers: int) -> Iterator[tuple[list[str], Starter]]:
    """A sender and its receivers, each in a namespace with an eth0, and no way out of them.

    Gives their names, and a function that starts a shell command on one.
    """
    hosts = [f"ffutest{os.getpid()}-{index}" for index in range(receivers + 1)]
    with contextlib.ExitStack() as stack:
        for index, host in enumerate(hosts):
            run("ip", "netns", "add", host)
            stack.callback(run, "ip", "netns", "delete", host)
            cable = f"port{index} master eth0 up type veth peer eth0 netns {host}"
            link = cable if index else "eth0 type bridge mcast_snooping 0"
            run(*f"ip -n {hosts[0]} link add {link}".split())
            run(*f"ip -n {host} address add 192.0.2.{index + 1}/24 broadcast + dev eth0".split())
            run(*f"ip -n {host} link set eth0 up".split())

        def start(host: str, script: str) -> subprocess.Popen[bytes]:
            command = ["ip", "netns", "exec", host, "timeout", "120", "sh", "-c", script]
            process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process

        yield hosts, start
