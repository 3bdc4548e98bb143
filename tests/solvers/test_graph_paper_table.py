"""The script that reproduces Table 4.1, on stand-ins for the images that cannot be shipped."""

import numpy as np
import pytest
from PIL import Image

from benchmarks import graph_paper_table


@pytest.mark.parametrize(("kind", "status"), [("flat", 0), ("noise", 1)])
def test_its_status_says_whether_the_printed_figures_were_reached(tmp_path, capsys, kind, status):
    pixels = np.random.default_rng(0).integers(0, 256 if kind == "noise" else 1, (32, 32), np.uint8)
    Image.fromarray(pixels).save(tmp_path / "Boat.png")
    assert graph_paper_table.main([str(tmp_path)]) == status
    printed = capsys.readouterr()
    assert "| boat | 20 | 29.17 |" in printed.out
    assert "hill is not in" in printed.err


def test_a_folder_without_the_images_is_an_error(tmp_path, capsys):
    with pytest.raises(SystemExit):
        graph_paper_table.main([str(tmp_path)])
    assert "man, couple, hill, boat" in capsys.readouterr().err
