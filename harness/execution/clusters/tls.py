"""Single-use keys for a cluster that the harness starts."""

from typing import NamedTuple

lazy from distributed import Security

type _Security = Security  # defers the import

KEY_VARIABLE = "harness_key"  # the shell variable that holds the key file's path
# Dask's settings for TLS files. The one key file serves as all of them.
_ROLES = ("CA_FILE", "SCHEDULER__CERT", "SCHEDULER__KEY", "WORKER__CERT", "WORKER__KEY")

PRELOAD_MODULE = "harness.execution.clusters.openssl"

# Shell lines that make Dask use the key. A command line would show it to every user.
EXPORT_TLS_SETTINGS = [
    "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True",
    *(f'export DASK_DISTRIBUTED__COMM__TLS__{role}="${KEY_VARIABLE}"' for role in _ROLES),
    *(
        f"export DASK_DISTRIBUTED__{server}__PRELOAD={PRELOAD_MODULE}"
        for server in ("SCHEDULER", "NANNY", "WORKER")
    ),
]


class TlsKeys(NamedTuple):
    """A self-signed certificate and its key, which all the processes of one launch share."""

    security: _Security  # for the launcher's side
    pem: str  # the certificate and the key as the text of one file, for the other hosts

    @classmethod
    def generate(cls) -> TlsKeys:
        """Generate a new certificate and key, in memory."""
        security = Security.temporary()
        return cls(security, f"{security.tls_ca_file}{security.tls_worker_key}")
