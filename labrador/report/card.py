"""A model's card: where it applies, what it cost, how well it does, and how to make it again."""

from pathlib import Path

from labrador import storage
from labrador.neural.config import SHIPPED_CONFIGS, load_config
from labrador.neural.model.bundle import Model
from labrador.validation.efficiency import PUBLISHED_EFFICIENCY, Row
from labrador.validation.record import VALIDATION, Validation

CARD, CARD_FIGURE = "card.md", "card.png"

Table = list[tuple[str, str]]

_NETWORKS = ("rescaler", "flow")


def _median_text(figures: Row) -> str:
    (low, high), (worst, best) = figures["interval"], figures["deciles"]
    return (
        f"{figures['median']:.2%} (90% interval {low:.2%} to {high:.2%}); "
        f"a tenth are below {worst:.2%}, and a tenth above {best:.2%}"
    )


def measured_rows(validation: Validation) -> Table:
    summary, rows = validation.summary, []
    for key, name in {
        "injections": "injections",
        "events": "real events",
        "events_uncorrected": "real events without the PSD correction",
    }.items():
        if figures := summary[key]:
            rows.append((f"Median efficiency of {figures['count']} {name}", _median_text(figures)))
    if test := summary["pp_test"]:
        name = min(test["p_values"], key=test["p_values"].get)
        rows.append(
            (
                f"P-P test of {test['count']} injections (n_eff {test['n_eff']:.0f})",
                f"{'passes' if test['passes'] else 'FAILS'}; the lowest of "
                f"{len(test['p_values'])} p-values is {test['p_values'][name]:.2g}, for {name}",
            )
        )
    return rows


def _domain_rows(model: Model) -> Table:
    proposal, noise = model.config.proposal, model.config.noise
    curves = ", ".join(f"{name} `{Path(curve).name}`" for name, curve in noise.asd.items())
    if noise.level_spread or noise.wall_spread or noise.tilt_spread:
        curves += (
            f", varied in level ({noise.level_spread:g}), at low frequency "
            f"({noise.wall_spread:g}) and in tilt ({noise.tilt_spread:g})"
        )
    reach = "an event heard in either detector"
    if proposal.distance == "primary":
        reach = f"only an event that is well heard in {model.config.features.primary}"
    return [
        ("Chirp mass, detector frame", "{:g} to {:g} solar masses".format(*proposal.chirp_mass)),
        ("Mass ratio and spins", f"q from {proposal.mass_ratio_min:g}; any aligned spins"),
        ("Network SNR", "{:g} to {:g}, of ".format(*proposal.snr_cut) + reach),
        ("Waveform", "IMRPhenomXAS, {:g} to {:g} Hz".format(*noise.band)),
        ("Noise curves", curves),
    ]


def _training_rows(model: Model) -> Table:
    notes, sizes = model.provenance, model.config.simulations
    kept = notes["counterweights"]["training"]
    simulating = notes["svd"]["seconds_per_simulation"] * (sizes.training + sizes.validation)
    costs = [f"simulations about {simulating / 60:.0f} core-minutes, judged by the pilot set"]
    for stage in ("counterweights", "rescaler", "unfolder", "flow"):
        on_gpu = notes[stage].get("device") == "cuda"
        amount = notes[stage]["seconds"] / 60 * (1 if on_gpu else notes[stage]["threads"])
        costs.append(f"{stage} {amount:.1f}" + " on a GPU" * on_gpu)
    weights = (f"{name} {notes[name]['weights']:,}" for name in _NETWORKS if notes[name]["weights"])
    return [
        ("Simulations", f"{kept['simulations']:,} after the SNR cut, of {sizes.training:,}"),
        (
            "SVD",
            "{components} components, with {power_kept:.2%} of the power".format(**notes["svd"]),
        ),
        (
            "n_eff / N of the training set",
            f"{kept['efficiency']:.2f}, or {kept['raw_efficiency']:.3f} without counterweights",
        ),
        ("Weights", ", ".join(weights)),
        ("Cost", "; ".join(costs)),
        ("Made", f"{notes['created'][:10]}, by labrador {notes['versions']['labrador']}"),
    ]


def _table(heading: str, rows: Table) -> str:
    return "\n".join([f"| {heading} | |", "|---|---|", *(f"| {a} | {b} |" for a, b in rows)])


def _measurements(validation: Validation) -> list[str]:
    parts = [
        f"Each efficiency is that of `reweighted` at {validation.plan.draws:,} draws. "
        f"The published median is {PUBLISHED_EFFICIENCY:.0%}.",
        _table("Measured", measured_rows(validation)),
    ]
    if events := [row for row in validation.events if "efficiency" in row]:
        lines = ["| Event | Chirp mass | SNR | Efficiency | Without the PSD correction |"]
        lines += ["|---" * 5 + "|"] + [
            f"| {row['name']} | {row['chirp_mass']:.1f} | {row['snr'][0]:.1f}, {row['snr'][1]:.1f} "
            f"| {row['efficiency']:.2%} | {row['efficiency_uncorrected']:.2%} |"
            for row in events
        ]
        parts.append("\n".join(lines))
    return parts


def _commands(model: Model, validation: Validation | None) -> list[str]:
    # Two configurations may train a model of one name, at different sizes.
    paths = sorted(SHIPPED_CONFIGS.glob("*.toml"))
    shipped = next((path.stem for path in paths if load_config(path) == model.config), None)
    options = ""
    if validation:
        changed = validation.plan.model_dump(exclude_defaults=True).items()
        options = "".join(f" --{key.replace('_', '-')} {value}" for key, value in changed)
        options += " --events events.csv" * bool(validation.events)
    lines = (
        f"labrador train {shipped or 'CONFIG.toml'} --out run\n"
        f"labrador validate run{options} --out run/model"
    )
    settings = [] if shipped else ["`CONFIG.toml` has the `config` of `model.json`."]
    return [f"```sh\n{lines}\n```", *settings]


def _save_figure(model: Model, validation: Validation | None, path: Path) -> None:
    from matplotlib.figure import Figure

    from labrador.report import model_figures
    from labrador.report.corner_plot import COLOUR, OTHER_COLOUR

    panels = [name for name in _NETWORKS if "training_loss" in model.provenance[name]]
    if validation:
        panels += ["efficiency"] * bool(validation.injections or validation.summary["events"])
        panels += ["P-P test"] * bool(validation.ranks)
    figure = Figure(figsize=(4.2 * len(panels), 4), layout="constrained")
    for name, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        axes.set_title(name[0].upper() + name[1:])
        if name in _NETWORKS:
            model_figures.draw_losses(axes, model.provenance[name])
        elif validation and name == "efficiency":
            simulated, real = (
                [row["efficiency"] for row in rows if "efficiency" in row]
                for rows in (validation.injections, validation.events)
            )
            curves = {"Injections": (simulated, COLOUR, "--"), "Real": (real, OTHER_COLOUR, "-")}
            model_figures.draw_efficiencies(axes, curves)
        elif validation:
            model_figures.draw_pp(axes, validation.ranks)
    with storage.atomic(path) as temporary:
        figure.savefig(temporary, dpi=90)


def write_card(model: Model, validation: Validation | None, folder: Path) -> None:
    parts = [
        f"# The {model.config.name} model",
        _table("Domain", _domain_rows(model)),
        _table("Training", _training_rows(model)),
        *(_measurements(validation) if validation else ["Its efficiency has not been measured."]),
        f"![Loss curves and measurements]({CARD_FIGURE})",
        "## To make it again",
        *_commands(model, validation),
    ]
    _save_figure(model, validation, folder / CARD_FIGURE)
    storage.write_text(folder / CARD, "\n\n".join(parts) + "\n")


def ensure_card(folder: Path) -> None:
    """Give a newly trained model its card, with its measurements if it has any of its own."""
    model, validation = Model.load(folder), None
    if (folder / VALIDATION).exists():
        recorded = Validation.load(folder)
        validation = recorded if recorded.model_sha256 == model.provenance["sha256"] else None
    write_card(model, validation, folder)
