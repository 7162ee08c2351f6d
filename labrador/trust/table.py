"""Every check, and the manual's table of them."""

from labrador.trust import data, files, fit, mixing, prior, sampling, signal_model
from labrador.trust.check import Check

TOPICS = {
    "The data": data,
    "The signal and the prior": prior,
    "The waveform": signal_model,
    "The fit": fit,
    "The samples": sampling,
    "The files": files,
    "A mixture": mixing,
}
CHECKS = {
    title: [row for row in vars(module).values() if isinstance(row, Check)]
    for title, module in TOPICS.items()
}


def reference_tables() -> str:
    """In Markdown."""
    lines = []
    for title, rows in CHECKS.items():
        lines += [
            f"### {title}",
            "",
            "| Code | Severity | Found when | Advice |",
            "|---|---|---|---|",
        ]
        lines += [f"| `{r.code}` | {r.severity} | {r.condition} | {r.advice} |" for r in rows]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_tables())
