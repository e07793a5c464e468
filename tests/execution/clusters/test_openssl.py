import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from harness.execution.clusters.openssl import isolate_tls_errors
from harness.execution.clusters.tls import TlsKeys


def connect_pair(security, stack):
    """Return the two ends of a new TLS connection."""
    client_context = security.get_connection_args("client")["ssl_context"]
    server_context = security.get_listen_args("scheduler")["ssl_context"]
    client_end, server_end = socket.socketpair()
    with ThreadPoolExecutor(1) as thread:
        accepted = thread.submit(server_context.wrap_socket, server_end, server_side=True)
        client = client_context.wrap_socket(client_end)
        return stack.enter_context(client), stack.enter_context(accepted.result())


def test_broken_tls_connection_leaves_the_others_of_its_thread_usable():
    isolate_tls_errors()
    security = TlsKeys.generate().security
    with ExitStack() as stack:
        healthy, _ = connect_pair(security, stack)
        healthy.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv(1)  # which takes the session tickets

        broken, peer = connect_pair(security, stack)
        peer.close()
        with pytest.raises(BrokenPipeError):
            broken.send(b"x")
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv(1)
