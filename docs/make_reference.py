"""Write reference.md from the docstrings: python docs/make_reference.py."""

import inspect
import re
import textwrap
from pathlib import Path

import dro

NAMESPACES = ("calibration", "datasets", "parameters", "pricing")
KINDS = {
    "Functions": lambda thing: inspect.isfunction(thing),
    "Sets": lambda thing: _derives(thing, dro.AmbiguitySet),
    "Objectives": lambda thing: _derives(thing, dro.Mean.__base__),
    "Errors": lambda thing: _derives(thing, dro.DroError),
    "Models and results": inspect.isclass,
}
INHERITED = ("Bound", "Interval", "Curve", "Discrete")
# The other methods are hooks between the library's own layers.
METHODS = re.compile(
    "averaged_contributions|best|capital|cdf|compare|constraints|contains|cvar|distribution|"
    "effective_sample_size|expect|family|from_ratio|from_weights|isf|limited_mean|logpdf|mixture|"
    "of|plot|ppf|sf|significance|standard_error|stop_loss|to_frame|verify|warning|with_radius"
)


def _derives(thing, base):
    return inspect.isclass(thing) and issubclass(thing, base)


def _signature(thing):
    try:
        parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
    except (TypeError, ValueError):
        return ""
    kept = [
        each.replace(annotation=each.empty)
        for each in parameters.parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(kept))


def _body(thing):
    """A NumPy docstring as Markdown, less its examples, which the tests run where they are."""
    intro, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    parts = [intro.strip()]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Notes":
            parts.append(text.strip())
        elif title != "Examples":
            items = re.findall(r"^(\S.*)\n?((?: +.*\n?)*)", text, flags=re.M)
            lines = [f"- `{name}` {' '.join(meaning.split())}".rstrip() for name, meaning in items]
            parts.append(f"{title}:\n\n" + "\n".join(lines))
    return "\n\n".join(parts)


def _methods(kind):
    owners = kind.__mro__[:-1] if kind.__name__ in INHERITED else [kind]
    names = dict.fromkeys(name for owner in owners for name in vars(owner))
    for name in names:
        if METHODS.fullmatch(name) and (summary := inspect.getdoc(getattr(kind, name))):
            call = _signature(getattr(kind, name)) if callable(getattr(kind, name)) else ""
            yield f"- `.{name}{call}` {' '.join(summary.split(chr(10) * 2)[0].split())}"


def _entry(name, thing):
    built = inspect.isclass(thing) and not hasattr(thing, "__dataclass_fields__")
    called = inspect.isfunction(thing) or (built and not _derives(thing, Exception))
    call = f"{name}{_signature(thing)}" if called or name == "Assumption" else name
    block = "```text\n" + textwrap.fill(call, 96, subsequent_indent="    ") + "\n```"
    parts = [f"### `{name}`", *[block] * (call != name), _body(thing)]
    if inspect.isclass(thing) and (methods := list(_methods(thing))):
        parts.append("Methods:\n\n" + "\n".join(methods))
    return "\n\n".join(parts)


def text():
    pages = [
        "# Interface reference",
        "Every public name, from its docstring. Every set has the methods of `AmbiguitySet`, and\n"
        "every objective has `evaluate(model)`. A name that the manual does not mention is\n"
        "internal. `python docs/make_reference.py` writes this page.",
    ]
    names = [name for name in dro.__all__ if name not in NAMESPACES]
    for title, belongs in KINDS.items():
        own = [name for name in names if belongs(getattr(dro, name))]
        names = [name for name in names if name not in own]
        pages += [f"## {title}", *(_entry(name, getattr(dro, name)) for name in own)]
    for space in NAMESPACES:
        module = getattr(dro, space)
        pages.append(f"## `dro.{space}`")
        for name in module.__all__:
            thing = getattr(module, name)
            plain = inspect.isfunction(thing) or inspect.isclass(thing)
            summary = f"### `{space}.{name}`\n\n{inspect.getdoc(type(thing))}"
            pages.append(_entry(f"{space}.{name}", thing) if plain else summary)
    return "\n\n".join(pages) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(text(), encoding="utf-8")
