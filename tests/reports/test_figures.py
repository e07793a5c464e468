"""`harness.plot`, and figures at the width of a journal's column."""

from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import harness

pytestmark = pytest.mark.xdist_group("reports")
NARROW = {"width": 3.3, "font_size": 8}


def get_visible_texts(figure):
    """Return the texts that are rendered, which excludes the labels of ticks out of view."""
    drawn = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, _: drawn.append(text))
        figure.savefig("figure.png")
    return [text for text in dict.fromkeys(drawn) if text.get_visible() and text.get_text()]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("all", {"col": "seed", "title": "A title that is too long for one line of such a figure"}),
        (None, {"kind": "box", "x": "setting", "hue": "setup_cost"}),
        (None, {"kind": "heatmap", "x": "setting", "y": "instance"}),
        (None, {"kind": "scatter", "x": "seconds", "logx": True, "hue": "setting"}),
        (None, {"kind": "versus"}),
        ("profile-time", {}),
        ("by-setting", {}),
        ("gap-against-time", {}),
        ("critical-difference", {}),
    ],
)
def test_narrow_figure_has_no_overlapping_clipped_or_small_text(directory, name, keys):
    figure = harness.plot("seeds", name, results=directory, style=NARROW, **keys)
    texts = get_visible_texts(figure)
    assert figure.get_figwidth() == 3.3
    assert min(text.get_fontsize() for text in texts) >= 7
    boxes = {text: text.get_window_extent() for text in texts}
    page = figure.bbox.padded(1)
    assert not [text for text, box in boxes.items() if page.count_contains(box.corners()) < 4]
    assert not [(a, b) for a, b in combinations(texts, 2) if boxes[a].overlaps(boxes[b])]


def test_plot_takes_the_grids_style_and_embeds_truetype_fonts(directory):
    figure = harness.plot("named", results=directory, x="setting", style={"height": 2})
    assert figure.get_size_inches().tolist() == [3.3, 2]
    figure.savefig("figure.pdf")
    assert b"/CIDFontType2" in Path("figure.pdf").read_bytes()
    assert b"/Type3" not in Path("figure.pdf").read_bytes()
    assert plt.get_fignums() == []


def test_grayscale_figure_has_no_colour(directory):
    harness.plot("seeds", "all", results=directory, style={"grayscale": True}).savefig("a.png")
    pixels = plt.imread("a.png")
    assert np.ptp(pixels[..., :3], axis=2).max() == 0


def test_label_is_mathtext_only_if_the_style_says_so(directory):
    keys = {"results": directory, "x": "setting", "xlabel": r"$\no$"}
    assert not harness.plot("named", **keys).axes[0].xaxis.label.get_parse_math()
    with pytest.raises(harness.InputError, match="is not valid mathtext"):
        harness.plot("named", style={"mathtext": True}, **keys)


def test_control_character_in_a_label_leaves_the_svg_file_valid(directory):
    keys = {"x": "setting", "title": "a\x01b", "xlabel": "\x0c\ufffe"}
    harness.plot("named", results=directory, **keys).savefig("figure.svg")
    assert ElementTree.parse("figure.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("profile-cots", {}, "Did you mean 'profile-cost'"),
        ("by-setting", {"logx": True}, "takes only style"),
        (None, {"y": "gap"}, "needs x"),
        (None, {"kind": "profile", "y": "gap"}, "Choose its measure with value"),
        ("all", {"style": {"font": "DejaVu Snas"}}, "Did you mean 'DejaVu Sans'"),
        ("all", {"style": {"rc": {"text.usetex": True}}}, "rc cannot set 'text.usetex'"),
        ("all", {"style": {"rc": {"lines.linewidth": "wide"}}}, "rc is invalid"),
    ],
)
def test_plot_refuses_invalid_keys(directory, name, keys, message):
    with pytest.raises(harness.InputError, match=message):
        harness.plot("seeds", name, results=directory, **keys)
