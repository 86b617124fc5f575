"""A real nginx, with the configuration that docs/operations.md gives."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from foundry.processes.address import Address
from tests.support.waiting import until

GUIDE = Path(__file__).parents[2] / "docs" / "operations.md"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
# Nothing here touches buffering or timeouts. It only keeps nginx out of the system's folders.
FRAME = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log access.log;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    include foundry.conf;
}
"""

needs_nginx = pytest.mark.skipif(not NGINX, reason="nginx is not installed")


@contextmanager
def nginx(folder, *, http_port, https_port, upstream, host="localhost", previews="localhost"):
    """Yields the certificate to trust. Only addresses and the certificate's folder are changed."""
    text = "\n".join(re.findall(r"```nginx\n(.*?)```", GUIDE.read_text(), re.DOTALL))
    for documented, here in {
        "/etc/letsencrypt/live/foundry.example.com": folder,
        "/etc/letsencrypt/live/previews.example.net": folder,
        "listen 80": f"listen 127.0.0.1:{http_port}",
        "listen 443": f"listen 127.0.0.1:{https_port}",
        "http://127.0.0.1:8000": upstream,
        "https://foundry.example.com": f"https://{host}:{https_port}",
        "https://$host": f"https://$host:{https_port}",
        "foundry.example.com": host,
        "previews.example.net": previews,
    }.items():
        assert documented in text
        text = text.replace(documented, str(here))
    (folder / "foundry.conf").write_text(text)
    (folder / "nginx.conf").write_text(FRAME)
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -keyout privkey.pem -out fullchain.pem"
    names = f"-subj /CN={host} -addext subjectAltName=DNS:{host},DNS:*.{previews}"
    subprocess.run(f"{certify} {names}".split(), cwd=folder, check=True, capture_output=True)

    with subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            until(lambda: process.poll() or Address("127.0.0.1", https_port).answers(), "nginx")
            assert process.poll() is None, "nginx refused the configuration."
            yield folder / "fullchain.pem"
        finally:
            process.terminate()
