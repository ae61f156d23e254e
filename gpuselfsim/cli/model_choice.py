"""Choosing a model on the command line: by its name and options, or from a file."""

from pathlib import Path
from typing import Any

import click

from gpuselfsim import _specs, models
from gpuselfsim.cli import options
from gpuselfsim.models import naming
from gpuselfsim.models.base import Model
from gpuselfsim.models.sequential import SequentialModel
from gpuselfsim.studies.loading import load


def _parameter_users() -> dict[str, list[str]]:
    users: dict[str, list[str]] = {}
    for name, model in models.EVERY_MODEL.items():
        for parameter in model.defaults():
            users.setdefault(parameter, []).append(name)
    return users


def model_options(command: options.Command) -> options.Command:
    """One option for each parameter of any model; the listing in the help explains them."""
    for name in _parameter_users():
        flag = f"--{name.replace('_', '-')}"
        bare = {"is_flag": False, "flag_value": "true"} if name in ("integer", "driver") else {}
        command = click.option(flag, name, hidden=True, **bare)(command)  # type: ignore[arg-type]
    return command


def listing() -> str:
    def shown(name: str, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()
        return f"--{name.replace('_', '-')} {'...' if text in ('', 'none') else text}"

    lines = ["\b", "Models (* can stream), and their parameters besides --hurst (0.8):"]
    for name, model in models.EVERY_MODEL.items():
        star = "*" if issubclass(model, SequentialModel) else ""
        rest = " ".join(shown(k, v) for k, v in model.defaults().items() if k != "hurst")
        lines.append(f"  {name + star:16} {rest}")
    lines += ["", "\b", "Contaminations, as in fgn+shift:size=2+outliers:"]
    for name, kind in models.CONTAMINATIONS.items():
        rest = " ".join(shown(k, v)[2:].replace(" ", "=") for k, v in kind.defaults().items())
        lines.append(f"  {name:16} {rest}")
    return "\n".join(lines)


def load_model(path: str) -> Model:
    model = load(path)
    if not isinstance(model, Model):
        raise ValueError(f"{path} holds a study, not a model")
    return model


def model_file(text: str) -> str | None:
    first = text if Path(text).is_file() else _specs.links(text)[0]
    is_name = first.partition(":")[0] in {
        *models.EVERY_MODEL,
        *models.CONTAMINATIONS,
        *models.PATHS,
    }
    return first if not is_name and (Path(first).exists() or Path(first).suffix) else None


def build(text: str, given: dict[str, Any]) -> Model:
    """The model of a name or a file, with any contaminations after it."""
    first, *links = [text] if Path(text).is_file() else _specs.links(text)
    name = first.partition(":")[0]
    if model_file(text):
        core, *wrappers = load_model(first)._layers()
        model = models.build(core.name, {**core.parameters(), **given})
        for wrapper in wrappers:
            model = models.build(wrapper.name, {**wrapper.parameters(), "model": model})
        return naming.contaminate(model, "+".join(links)) if links else model
    settled = (given | _specs.with_settings(first)[1]).keys() & {"hurst", "shapes", "variances"}
    return naming.from_text(
        text, given if settled else {"hurst": 0.5 if name in models.NULLS else 0.8, **given}
    )


def names_a_path(text: str) -> bool:
    """Whether the text begins with a name such as fbm."""
    return not Path(text).is_file() and _specs.links(text)[0].partition(":")[0] in models.PATHS
