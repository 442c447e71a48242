"""An authority made for one test run, and the certificates that it signs."""

import subprocess

from support.brokers import program

_NEW = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"


class Authority:
    def __init__(self, folder, name="authority", key_usage=True):
        self._folder = folder
        usage = ("-addext", "keyUsage=keyCertSign") if key_usage else ()
        self.certificate, self._key = self._make(name, *usage)

    def issue(self, name, address="IP:127.0.0.1"):
        """The paths of a certificate and its key."""
        signed = ("-CA", self.certificate, "-CAkey", self._key)
        leaf = ("-addext", "basicConstraints=CA:FALSE", "-addext", f"subjectAltName={address}")
        return self._make(name, *signed, *leaf)

    def _make(self, name, *options):
        certificate, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        files = ("-subj", f"/CN={name}", "-out", certificate, "-keyout", key)
        command = [program("openssl"), *_NEW.split(), *files, *options]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key


def write_passwords(path, **passwords):
    """A password file for Mosquitto."""
    path.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
    subprocess.run([program("mosquitto_passwd"), "-U", path], check=True, capture_output=True)
    return path
