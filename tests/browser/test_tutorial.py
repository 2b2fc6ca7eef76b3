"""docs/tutorial.md, line by line, on invented orders in the layout of its export."""

import csv
import json
import random
import re
import subprocess
from contextlib import closing
from datetime import datetime, timedelta

from playwright.sync_api import expect

from tests.support.processes import Deployment, activated_environment
from tests.support.servers import require, wait_until

HEADER = "InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice,CustomerID,Country"
RANGES = "HOT WATER BOTTLE", "CAKE TIN", "GARDEN SIGN", "PAPER LANTERN"
COLOURS = "RED", "BLUE", "GREEN", "WHITE", "PINK", "GREY", "IVORY", "BLACK", "GOLD", "TEAL", "PLUM", "SAND"


def write_orders(path):
    """Each customer buys within one range. There are guests, returns and postage."""
    draw = random.Random(0)
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(HEADER.split(","))
        for order in range(600):
            customer = draw.randrange(120)
            kind = customer % len(RANGES)
            time = datetime(2011, 3, 1) + timedelta(hours=2 * order)
            buyer = "" if order % 50 == 7 else f"{17591 + customer}.0"
            invoice, quantity = (f"C{order + 500000}", -1) if order % 60 == 9 else (order + 500000, draw.randint(1, 6))
            for colour in draw.sample(range(len(COLOURS)), 2):
                title = f"{COLOURS[colour]} {RANGES[kind]}"
                rows.writerow([invoice, 22114 + 100 * kind + colour, title, quantity, time, 2.95, buyer, "Norway"])
            rows.writerow([invoice, "POST", "POSTAGE", quantity, time, 18, buyer, "Norway"])


def test_tutorial_goes_from_the_file_to_a_credited_click_in_an_experiment(page, site, tmp_path, pytestconfig):
    require("curl")
    manual = (pytestconfig.rootpath / "docs/tutorial.md").read_text()
    assert HEADER in manual
    write_orders(tmp_path / "orders.csv")
    steps = [re.findall(r"^```sh\n(.*?)^```", step, re.S | re.M) for step in re.split(r"^## \d", manual, flags=re.M)]

    def run(*blocks, url=""):
        script = "\n".join(blocks).replace("http://127.0.0.1:8000", url)
        environment = activated_environment() | {"WHYREC_DATA_DIR": "data", "API": f"{url}/v1/datasets/default"}
        done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    printed = run(*steps[1], *steps[2])
    for line in "Kept 12 guest orders", "the row is a refund", "NDCG@10", "1. ":
        assert line in printed
    with closing(Deployment(tmp_path, cors_origins=site.url)) as deployment:
        server = deployment.serve("--no-worker")
        goes_with = json.loads(run(*steps[3], url=server.url))
        assert ["HOT WATER BOTTLE" in item["title"] for item in goes_with["items"]] == [True] * 3
        start_experiment, read_report = steps[5]
        run(*steps[4], start_experiment, url=server.url)
        (site.folder / "tutorial.html").write_text((tmp_path / "tutorial-site/index.html").read_text())
        page.goto(f"{site.url}/tutorial.html")
        expect(page.locator(".whyrec-item")).to_have_count(8)
        expect(page.locator("[placement=goes-with] .whyrec-price").first).to_contain_text("£2.95")
        expect(page.locator("a[href$='#22114']")).to_have_count(0)
        page.locator("[placement=for-you] .whyrec-title").first.click()

        def responders():
            return sum(variant["responders"] for variant in json.loads(run(read_report, url=server.url))["variants"])

        assert wait_until(responders, what="the click's credit") == 1
