"""The two flow diagrams."""

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from replication.exhibits import Exhibit
from replication.plan import Build

_DATA, _STEP, _LEARNT = "#e3f4e9", "#e1edf8", "#fde8dc"

Nodes = dict[str, tuple[float, float, str, str]]  # Place, text and colour.


def _diagram(nodes: Nodes, arrows: list[tuple[str, str, str]], size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y, text, colour) in nodes.items():
        frame = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "0.35"}
        boxes[name] = axes.text(x, y, text, ha="center", va="center", fontsize=10, bbox=frame)
    figure.draw_without_rendering()  # Gives the boxes the sizes that the arrows end at.
    for start, end, text in arrows:
        first, second = nodes[start][:2], nodes[end][:2]
        tail, head = boxes[start].get_bbox_patch(), boxes[end].get_bbox_patch()
        arrow = FancyArrowPatch(first, second, arrowstyle="-|>", patchA=tail, patchB=head)
        arrow.set(mutation_scale=13, color="0.3", zorder=4)
        axes.add_patch(arrow)
        x, y = (first[0] + second[0]) / 2, (first[1] + second[1]) / 2
        if first[1] == second[1]:
            axes.text(x, y + 0.07, text, ha="center", va="bottom", fontsize=8.5, color="0.25")
        else:
            axes.text(x + 0.1, y, text, va="center", fontsize=8.5, color="0.25")
    return figure


def data_representation(build: Build) -> Exhibit:
    nodes: Nodes = {
        "strain": (0.7, 0.6, "Strain\n$d_k(f)$", _DATA),
        "fit": (0.7, 2.2, "Best fit\n$p_*$", _STEP),
        "reference": (2.9, 1.6, "Reference\n$\\hat h_k(f; p_*)$", _STEP),
        "heterodyned": (2.9, 0.6, "Heterodyned\n$d'_k(f)$", _STEP),
        "coarse": (5.1, 0.6, "On nodes\n$d'_{kb}$", _STEP),
        "white": (7.1, 0.6, "Whitened\n$d^w_j$", _STEP),
        "svd": (9.2, 0.6, "Compressed\n$d^{SVD}_\\alpha$", _STEP),
        "features": (9.2, 2.2, "Features\n$d$", _DATA),
    }
    arrows = [
        ("strain", "fit", "maximize the\nlikelihood"),
        ("fit", "reference", ""),
        ("reference", "heterodyned", ""),
        ("strain", "heterodyned", "divide"),
        ("heterodyned", "coarse", "project on\nsplines"),
        ("coarse", "white", "centre\nand scale"),
        ("white", "svd", "SVD"),
        ("svd", "features", ""),
        (
            "fit",
            "features",
            "amplitude, phase and time, relative between the detectors; intrinsic phase",
        ),
    ]
    caption = "How strain becomes the features that the networks read."
    return Exhibit(caption, _diagram(nodes, arrows, (10, 2.8)))


def labrador_flowchart(build: Build) -> Exhibit:
    nodes: Nodes = {
        "features": (4.4, 3.4, "Features\n$d$", _DATA),
        "flow": (0.8, 2.0, "Flow", _LEARNT),
        "rescaled": (2.5, 2.0, "Rescaled\n$\\theta_R$", _STEP),
        "rescaler": (4.4, 2.0, "Rescaler", _LEARNT),
        "folded": (6.2, 2.0, "Folded\n$\\theta_F$", _STEP),
        "unfolder": (8.0, 2.0, "Unfolder", _LEARNT),
        "label": (8.0, 0.6, "Label\n$\\ell$", _STEP),
        "unfolded": (6.2, 0.6, "Transformed\n$\\theta_T$", _STEP),
        "source": (3.6, 0.6, "Source\n$\\theta$", _DATA),
    }
    arrows = [("features", name, "") for name in ("flow", "rescaler", "unfolder")] + [
        ("flow", "rescaled", "draw"),
        ("rescaled", "rescaler", ""),
        ("rescaler", "folded", "invert"),
        ("folded", "unfolder", ""),
        ("unfolder", "label", "draw"),
        ("folded", "unfolded", "unfold"),
        ("label", "unfolded", ""),
        ("unfolded", "source", "invert the\ntransform"),
    ]
    caption = "How a sample is drawn. The three learnt parts, in orange, each read the features."
    return Exhibit(caption, _diagram(nodes, arrows, (8.9, 4)))
