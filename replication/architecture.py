"""The sizes of the paper's two networks (appendix B).

The published counts follow from the architecture alone. Meeting them shows that ours is the same
architecture, and replicates no result.
"""

from pathlib import Path
from typing import Any

from labrador.neural.config import load_config
from labrador.neural.training.flow_network import build_flow
from labrador.neural.training.rescaler_network import build_rescaler

PUBLISHED_WEIGHTS = {"flow": 208_448, "rescaler": 8078}
PUBLISHED_FEATURES = 72  # The paper does not say, and no other number gives both counts.


def weight_counts(n_features: int) -> dict[str, int]:
    paper = load_config(Path("paper-low-mass"))
    networks = {
        "flow": build_flow(paper.flow, n_features),
        "rescaler": build_rescaler(paper.rescaler, n_features),
    }
    return {name: sum(at.numel() for at in net.parameters()) for name, net in networks.items()}


def consistency_check() -> dict[str, Any]:
    counted = weight_counts(PUBLISHED_FEATURES)
    return {
        "features": PUBLISHED_FEATURES,
        "published": PUBLISHED_WEIGHTS,
        "counted": counted,
        "holds": counted == PUBLISHED_WEIGHTS,
    }
