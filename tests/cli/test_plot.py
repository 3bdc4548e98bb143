import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

from tests.cli.running import fail, succeed
from tests.cli.samples import make


@pytest.fixture
def figures(monkeypatch):
    """Keep the figures, without the time that it takes to render them."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: kept.append(figure))
    return kept


def test_it_shows_input_result_residual_and_the_bound(figures):
    make("stack.tif")
    (record,) = succeed("denoise stack.tif out.tif --weight 15 --json --plot").records
    first, second, third, curve = figures[0].axes
    assert [panel.get_title().split()[0] for panel in figures[0].axes] == [
        *("input", "result", "residual", "convergence")
    ]
    before, after = (tifffile.imread(name)[1, 2, 1] * 1.0 for name in ("stack.tif", "out.tif"))
    for panel, expected in [(first, before), (second, after), (third, before - after)]:
        assert np.corrcoef(panel.images[0].get_array().ravel(), expected.ravel())[0, 1] > 0.99
    assert_allclose(
        curve.lines[0].get_xydata()[-1], [record["iterations"], record["error_bound"]], rtol=0.05
    )
    assert record["plot"] == "out.plot.png"


def test_names_are_drawn_as_text():
    Path("$\\frac{.csv$.csv").write_text("t,$\\nonsense{$,_b 温度\n0,1,2\n1,3,1\n2,1,5\n", "utf-8")
    assert succeed("denoise '$\\frac{.csv$.csv' out.csv --weight 1 --plot out.svg").err == ""
    drawn = Path("out.svg").read_text("utf-8")
    assert all(name in drawn for name in ("$\\frac{.csv$.csv", "$\\nonsense{$", "_b 温度"))


@pytest.mark.parametrize("data", [np.ones((5, 6)), np.ones((1, 1)), np.eye(4) * 1j, np.arange(5)])
def test_odd_data_is_drawn_without_complaint(data, figures):
    np.save("in.npy", data)
    assert succeed("denoise in.npy out.npy --weight 0.1 --plot").err == ""
    assert len(figures[0].axes) == 4


def test_resuming_draws_what_is_missing_and_keeps_the_rest():
    make("photo.png")
    Path("out.png").write_text("done earlier")
    succeed("denoise photo.png out.png --weight 9 --skip-existing --plot")
    assert Path("out.png").read_text() == "done earlier"
    with Image.open("out.plot.png") as image:
        assert image.width > 3 * image.height


def test_without_matplotlib_nothing_is_started(monkeypatch):
    make("noisy.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert '".[plot]"' in fail("denoise noisy.png out.png --plot")
    assert os.listdir() == ["noisy.png"]
