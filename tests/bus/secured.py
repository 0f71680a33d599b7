"""Mosquitto under the files in config/mosquitto, with only their paths and ports replaced."""

import subprocess

import trustme

from acqd.bus.settings import BrokerSettings
from tests.bus.helpers import Mosquitto, free_port
from tests.paths import ROOT

SHIPPED = ROOT / "config" / "mosquitto"
USERS = ("operator", "collector", "observer", "base", "remote")


def login(user):
    return user, f"secret-of-{user}"


class Secured(Mosquitto):
    """`central` is another Secured, to which this one bridges as station `station`."""

    def __init__(self, tool, folder, central=None, station="base"):
        (folder / "certs").mkdir(parents=True)
        self.folder, port, self.tls_port = folder, free_port(), free_port()
        self.ca = central.ca if central else trustme.CA()
        self.ca_file = folder / "certs/ca.crt"
        self.ca.cert_pem.write_to_path(self.ca_file)
        certificate = self.ca.issue_cert("localhost")
        certificate.cert_chain_pems[0].write_to_path(folder / "certs/broker.crt")
        certificate.private_key_pem.write_to_path(folder / "certs/broker.key")
        passwords = folder / "acqd.passwd"
        passwords.write_text("".join(":".join(login(user)) + "\n" for user in USERS))
        passwords.chmod(0o600)
        subprocess.run([tool("mosquitto_passwd"), "-U", passwords], check=True)
        (folder / "acqd.acl").write_text((SHIPPED / "acqd.acl").read_text())

        config = shipped("acqd.conf", {"listener 1883": f"listener {port}"})
        config += shipped("tls.conf", {"listener 8883": f"listener {self.tls_port} 127.0.0.1"})
        if central:
            other = "remote" if station == "base" else "base"
            bridge = {
                "central.example.org:8883": f"localhost:{central.tls_port}",
                "mt/remote/": "mt/OTHER/",
                "base": station,
                "OTHER": other,
                "CHANGE-ME": login(station)[1],
            }
            config += shipped("bridge.conf", bridge)
        config = config.replace("/etc/mosquitto", str(folder))
        super().__init__(tool("mosquitto"), folder, config, port)

    def settings_of(self, user, **changes):
        path = self.folder / f"{user}.password"
        path.write_text(login(user)[1] + "\n")
        return BrokerSettings(
            **{"url": self.url, "username": user, "password_file": path} | changes
        )


def shipped(name, replacements):
    text = (SHIPPED / name).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text
