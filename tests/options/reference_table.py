"""The manual's table of the options of `labrador infer`, in Markdown."""

from labrador.analysis.inputs import Request
from labrador.cli.declared import default_text, limits_text
from labrador.options import declared


def reference_table():
    rows = ["| Option | Meaning | Values | Default | Methods |", "|---|---|---|---|---|"]
    for item in declared(Request).values():
        if item.is_switch:
            typed = f"`{item.as_typed(True)}`, `{item.as_typed(False)}`"
        elif item.name == "event":
            typed = "`EVENT`"
        else:
            typed = f"`{item.flag} {item.option.metavar or 'NAME'}`"
        values = limits_text(item) or ", ".join(item.choices)
        methods = ", ".join(item.option.methods or ["all"])
        cells = typed, item.option.help, values, default_text(item), methods
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(reference_table())
