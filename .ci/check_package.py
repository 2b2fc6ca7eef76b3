"""Install whyrec outside the checkout and use it as a newcomer would.

python .ci/check_package.py dist/whyrec-0.1.0-py3-none-any.whl
python .ci/check_package.py git+file:///path/to/whyrec
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import venv
from pathlib import Path

CONSTRAINTS = Path(__file__).resolve().parents[1] / "constraints.txt"
ASK = """
import sys, whyrec
assert whyrec.__file__.startswith(sys.prefix), whyrec.__file__
reply = whyrec.Client(sys.argv[1]).recommend("u1", k=2, explain=True)
assert reply.source == "model" and len(reply.items) == 2, reply
print(reply.items[0].explanation.summary)
"""


def check(source: str, folder: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("WHYREC_", "PYTHON"))}

    def run(program: str, *arguments: str | Path) -> None:
        subprocess.run([folder / "venv/bin" / program, *arguments], cwd=folder, env=environment, check=True)

    venv.create(folder / "venv", with_pip=True)
    run("pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check", "--constraint", CONSTRAINTS, source)
    rows = (f"u{user},i{item}\n" for user in range(30) for item in range(user % 3, 30, 3) if (user + item) % 5)
    (folder / "orders.csv").write_text("user_id,item_id\n" + "".join(rows))
    run("whyrec", "migrate")
    run("whyrec", "import", "orders.csv")
    run("whyrec", "train")

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url, command = f"http://127.0.0.1:{port}", [folder / "venv/bin/whyrec", "serve", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, env=environment) as server:
        try:
            wait_for(url, server)
            for page in ("/", "/docs"):
                assets = re.findall(r'(?:src|href)="([^"#]+\.(?:js|css))"', fetch(url + page))
                assert assets, f"{page} loads no script or style."
                for asset in assets:
                    fetch(f"{url}/{asset.lstrip('./')}")
            run("python", "-c", ASK, url)
        finally:
            server.terminate()


def fetch(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.read().decode()


def wait_for(url: str, server: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + 180
    while server.poll() is None and time.monotonic() < deadline:
        try:
            fetch(f"{url}/readyz")
            return
        except OSError:
            time.sleep(0.2)
    sys.exit("The server did not become ready.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        given = sys.argv[1]
        check(str(Path(given).resolve()) if Path(given).exists() else given, Path(temporary))
    print("The installed package works.")
