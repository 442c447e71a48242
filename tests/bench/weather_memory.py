"""What [weather] adds to the daemon's resident memory, against a stand-in on loopback.

Usage: weather_memory.py [PYTHON]. Name the Python of an install with no extras to run the daemon:
httpx imports rich wherever it finds it, and a developer's environment has it.
"""

import ssl
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.brokers import Watcher, any_broker, wait_for
from support.certificates import Authority
from support.gateway import Gateway
from support.open_meteo import OpenMeteo, serving


def resident_mb(folder, scheme):
    """After three calls, two hours of the daemon's clock apart."""
    authority, tls = Authority(folder), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue("server"))
    # With the system's authorities, since loading them is part of the cost.
    system = Path(ssl.get_default_verify_paths().cafile).read_text()
    (folder / "trusted.pem").write_text(system + authority.certificate.read_text())
    broker, site, service = any_broker(folder), Gateway(folder), OpenMeteo()
    broker.start()
    watcher, service.now = Watcher(broker.port), site.now
    try:
        with serving(service.answer, tls if scheme == "https" else None) as service.address:
            site.configure(broker.url, **({"weather": service.table()} if scheme else {})).seed()
            site.start_online(watcher, environment={"SSL_CERT_FILE": str(folder / "trusted.pem")})
            for calls, hour in enumerate((2, 4, 6), 1):
                wait_for(lambda calls=calls: not scheme or len(service.asked) >= calls)
                time.sleep(1)  # A reply that came after the jump would put the next call off.
                site.pass_time(watcher, hour)
            assert not site.logged("weather:"), site.log
            return psutil.Process(site.process.pid).memory_info().rss / 1e6
    finally:
        if site.process:
            site.kill()
        watcher.close()
        broker.stop()


if __name__ == "__main__":
    sys.executable = sys.argv[1] if sys.argv[1:] else sys.executable
    for scheme in (None, "http", "https"):
        sizes = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                sizes.append(resident_mb(Path(folder), scheme))
        print(f"{scheme or 'no [weather]':<13}{statistics.median(sizes):6.1f} MB")
