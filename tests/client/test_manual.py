"""docs/client.md is true."""

import re

from whyrec import AsyncClient, Client


def test_the_manual_names_every_method_and_its_examples_run(server, pytestconfig, tmp_path, monkeypatch, capsys):
    page = (pytestconfig.rootpath / "docs/client.md").read_text()
    methods = {name for kind in (Client, AsyncClient) for name in dir(kind) if not name.startswith("_")}
    reference = (pytestconfig.rootpath / "docs/reference/client.md").read_text()
    assert methods == set(re.findall(r"^\| `(\w+)", reference, re.MULTILINE))
    program = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(program.replace('"http://localhost:8000", dataset="shop"', f"'{server.url}', '{server.key}', 'manual'"), names)
    names["client"].close()
    printed = capsys.readouterr().out.splitlines()
    assert (printed[0].split()[0], printed[-1].split()[0]) == ("jam", "404")
    assert (names["report"].imported, names["model"].version) == (2, 2)
