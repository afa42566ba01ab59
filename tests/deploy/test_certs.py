from tests.deploy.processes import run
from tests.deploy.recipes import DEPLOY


def test_keys_are_private_and_the_authoritys_is_gone(certs):
    modes = {key.stem: key.stat().st_mode & 0o777 for key in certs.glob("*.key")}
    assert modes == {"scheduler": 0o600, "worker": 0o600, "client": 0o600}


def test_certificates_are_never_overwritten(certs):
    before = {path: path.read_bytes() for path in certs.iterdir()}
    assert "already holds certificates" in run(DEPLOY / "make-certs", certs, expect=2).stderr
    assert {path: path.read_bytes() for path in certs.iterdir()} == before
