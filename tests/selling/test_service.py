"""The service on the manual's selling page, run by rival processes that are killed."""

import re
import subprocess
import sys
from fractions import Fraction

import flowcheck as fc
from tests.support import GALLERY, ROOT

PAGE = (ROOT / "docs" / "selling.md").read_text(encoding="utf-8")
(SERVICE,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)


def test_the_service_sells_each_unit_once_and_its_sums_match(tmp_path, monkeypatch, capsys):
    assert len(SERVICE.splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    (tmp_path / "instances").symlink_to(GALLERY)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["service.py", *arguments])
        exec(SERVICE, {})
        return capsys.readouterr().out

    call("start", "acme=25", "birch=24.5", "cedar=23")
    command = [sys.executable, "-c", SERVICE, "sell", "5000"]
    sellers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    printed = [seller.stdout.readline() for _ in range(10) for seller in sellers]
    for seller in sellers:
        seller.kill()
        with seller:
            printed += seller.stdout.readlines()
    printed += call("sell", "10").splitlines(keepends=True)

    sale = fc.load_sale("sale.json")
    sold = [f"{at} {sale.names[i]} {float(price):.2f}\n" for at, (i, price) in sale.handovers()]
    assert len(set(printed)) == len(printed) >= len(sold) - len(sellers)
    assert set(printed) <= set(sold)
    sums = re.findall(
        r"hold (\d+) units?, and owe (\S+)\.\nYour (\d+) .* to (\S+)\.", call("bills")
    )
    assert [(held, owed) for held, owed, _, _ in sums] == [x[2:] for x in sums]
    assert tuple(Fraction(owed) for _, owed, _, _ in sums) == sale.owed
    assert sum(sale.owed) > 0
    left = sorted(path.name for path in tmp_path.iterdir())
    assert left == ["instances", "sale.json", "sale.json.lock"]
