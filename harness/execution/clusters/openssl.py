"""A workaround for CPython's gh-148594, in which one broken TLS connection breaks all others.

After a system error such as EPIPE, the ssl module leaves that error in OpenSSL's queue for the
thread. Every later read that would block then fails with it, on any socket. Dask has one thread for
all its connections, so a scheduler that wrote to a dead worker would lose its clients.

This module is also a Dask preload script, and imports nothing from the package.
"""

import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def _clear_queue_on_error(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except OSError as error:
            if not isinstance(error, ssl.SSLError):  # for those, the ssl module clears the queue
                with suppress(ssl.SSLError):
                    ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("")
            raise

    return call


class _IsolatedSocket(ssl.SSLSocket):
    """A TLS socket whose errors do not reach other sockets."""

    do_handshake = _clear_queue_on_error(ssl.SSLSocket.do_handshake)
    read = _clear_queue_on_error(ssl.SSLSocket.read)
    send = _clear_queue_on_error(ssl.SSLSocket.send)


def isolate_tls_errors(server: object = None) -> None:
    """Apply the workaround to every TLS socket that this process opens from now on."""
    ssl.SSLContext.sslsocket_class = _IsolatedSocket


dask_setup = isolate_tls_errors  # which Dask calls with its scheduler, nanny or worker
