"""Write the manual's reference pages from the code. Usage: python scripts/write_reference.py"""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from onboard.pipeline.notes import Notes
from onboard.storage.counters import Counter
from tilewatch.cli import group

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC_MODULES = (
    "tilewatch",
    "onboard",
    "onboard.camera",
    "onboard.georef",
    "onboard.downlink",
    "ground.imagery",
    "ground.keypoints",
    "ground.receiver",
)
# Members that only other parts of tilewatch call. Leaving them off the page leaves them free to change.
INTERNAL_MEMBERS = {
    "Bundle": "input_bytes output_bytes",
    "KeypointDatabase": "cells",
    "Position": "own_coordinates",
    "TileBatch": "tiles",
    "TileQueue": "advance_clock time_us entries renew_source request withdraw requested open_contact "
    "pixels_to_send next_sequence close_contact",
    "Weights": "changed_by weigh",
}
NOTICE = "This page is written from the code by `python scripts/write_reference.py`."


def prose(text: str) -> str:
    """Text that Markdown shows as it is, but for what stands in backticks."""
    parts = re.split(r"(`[^`]*`)", text)
    return "".join(part if part.startswith("`") else re.sub(r"([*<])", r"\\\1", part) for part in parts)


def table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    heads = list(heads)
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in line) + " |"
        for line in lines
    )


def option_row(option: click.Option) -> tuple[str, str, str]:
    name = " / ".join([*option.opts, *option.secondary_opts])
    if isinstance(option.type, click.Choice):
        name += " " + "|".join(map(str, option.type.choices))
    elif not option.is_flag:
        name += " " + (option.metavar or option.type.name.split()[0].upper())
    meaning, _, default = (option.help or "").partition("[default: ")
    default = default.rstrip().removesuffix("]")
    if option.required:
        default = "required"
    elif option.show_default and option.secondary_opts:
        default = (option.opts if option.default else option.secondary_opts)[0]
    elif option.show_default:
        default = option.show_default if isinstance(option.show_default, str) else str(option.default)
    return f"`{name}`", prose(meaning), prose(default)


def command_section(words: str, command: Any) -> Iterator[str]:
    yield f"### {words}"
    if not isinstance(command, click.Group):
        arguments = [
            each.metavar or each.name.upper() + "..." * (each.nargs == -1)
            for each in command.params
            if isinstance(each, click.Argument)
        ]
        yield f"`{' '.join(['tilewatch', words, *arguments])} [OPTIONS]`"
    yield prose(inspect.cleandoc(command.help).replace("\b\n", ""))
    if options := [each for each in command.params if isinstance(each, click.Option) and not each.hidden]:
        yield table(("Option", "Meaning", "Default"), map(option_row, options))
    if isinstance(command, click.Group):
        for name, subcommand in command.commands.items():
            yield from command_section(f"{words} {name}", subcommand)
    elif examples := re.findall(r"^ +(tilewatch .*)", command.epilog or "", re.M):
        yield "\n".join(["```console", *(f"$ {example}" for example in examples), "```"])


def commands_page() -> Iterator[str]:
    context = click.Context(group)
    sections = group.sections(context)
    yield "# Commands"
    yield f"{NOTICE} `tilewatch COMMAND --help` says the same."
    yield "A command exits with 0 when it is done, 1 when sound input gives no answer, and 2 on bad input."
    links = {heading: (f"[`{name}`](#{name})" for name in names) for heading, names in sections.items()}
    yield table(("Where", "Commands"), ((heading, ", ".join(each)) for heading, each in links.items()))
    for heading, names in sections.items():
        yield f"## {heading}"
        for name in names:
            yield from command_section(name, group.get_command(context, name))


def docstring(node: Any) -> Iterator[str]:
    """Paragraphs as prose, `name: meaning` lines as lists, and other indented lines as they are laid out."""
    for paragraph in filter(None, (ast.get_docstring(node) or "").split("\n\n")):
        if heading := re.match(r"(\w+):\n(?= )", paragraph):
            yield f"**{heading[1]}**"
            paragraph = textwrap.dedent(paragraph[heading.end() :])
        entries = re.split(r"^(\*{0,2}\w+(?:, \w+)*): ", paragraph, flags=re.M)
        if not entries[0] and (heading or len(entries) > 3):
            pairs = zip(entries[1::2], entries[2::2], strict=True)
            yield "\n".join(f"- `{name}`: {prose(' '.join(meaning.split()))}" for name, meaning in pairs)
        elif not heading and re.search(r"^ ", paragraph, re.M):
            yield f"```text\n{paragraph}\n```"
        else:
            yield prose(paragraph)


def call(name: str, parameters: list[str], returns: str = "") -> str:
    line = f"{name}({', '.join(parameters)}){returns}"
    if len(line) > 100:
        line = "\n".join([f"{name}(", *(f"    {each}," for each in parameters), f"){returns}"])
    return f"```text\n{line}\n```"


def written(node: ast.expr) -> str:
    """An annotation or default as the source has it. Reading the source keeps libraries' versions out."""
    return ast.unparse(node)


def annotation(node: ast.expr) -> str:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else written(node)


def parameter(name: str, kind: ast.expr | None, default: ast.expr | None) -> str:
    return name + (f": {annotation(kind)}" if kind else "") + (f" = {written(default)}" if default else "")


def signature(name: str, function: ast.FunctionDef) -> str:
    given = function.args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    parameters = [
        parameter(each.arg, each.annotation, default)
        for each, default in zip(positional, defaults, strict=True)
        if each.arg not in ("self", "cls")
    ]
    if given.vararg or given.kwonlyargs:
        parameters.append(f"*{given.vararg.arg if given.vararg else ''}")
    for each, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        parameters.append(parameter(each.arg, each.annotation, default))
    if given.kwarg:
        parameters.append(f"**{given.kwarg.arg}")
    returns = annotation(function.returns) if function.returns else "None"
    return call(name, parameters, "" if returns == "None" else f" -> {returns}")


def field_default(value: ast.expr | None) -> ast.expr | None:
    """What a dataclass's `field(...)` gives a caller who leaves the argument out."""
    if not (isinstance(value, ast.Call) and written(value.func) == "field"):
        return value
    given = {keyword.arg: keyword.value for keyword in value.keywords}
    return ast.Call(given["default_factory"], [], []) if "default_factory" in given else given.get("default")


def class_section(name: str, node: ast.ClassDef) -> Iterator[str]:
    methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
    fields = [
        parameter(written(each.target), each.annotation, field_default(each.value))
        for each in node.body
        if isinstance(each, ast.AnnAssign) and not written(each.target).startswith("_")
    ]
    if fields:
        yield call(name, fields)
    for method in methods:
        # Only what is documented is public, so a constructor whose arguments are not is not for users.
        if method.name == "__init__" and (
            ast.get_docstring(method) or "Args:" in (ast.get_docstring(node) or "")
        ):
            yield from (signature(name, method), *docstring(method))
    if node.bases:
        yield f"A kind of {' and '.join(f'`{written(base)}`' for base in node.bases)}."
    yield from docstring(node)
    for method in methods:
        is_internal = method.name.startswith("_") or method.name in INTERNAL_MEMBERS.get(name, "").split()
        if is_internal or not ast.get_docstring(method):
            continue
        if any("property" in written(each) for each in method.decorator_list):
            yield f"```text\n{name}.{parameter(method.name, method.returns, None)}\n```"
        else:
            yield signature(f"{name}.{method.name}", method)
        yield from docstring(method)


def api_page() -> Iterator[str]:
    yield "# Python API"
    yield f"{NOTICE} [Architecture](architecture.md) says what stays the same between releases."
    modules = {name: importlib.import_module(name) for name in PUBLIC_MODULES}
    names = {name: sorted(module.__all__) for name, module in modules.items() if module.__all__}
    anchor = {name: name.replace(".", "") for name in names}
    links = {name: [f"[`{each}`](#{anchor[name]}{each.lower()})" for each in names[name]] for name in names}
    yield table(("Import from", "Names"), ((f"`{name}`", ", ".join(each)) for name, each in links.items()))
    for module in names:
        yield f"## {module}"
        for name in names[module]:
            yield f"### {module}.{name}"
            thing = getattr(modules[module], name)
            if not (inspect.isclass(thing) or inspect.isfunction(thing)):
                yield f"`{thing!r}`"
                continue
            node: Any = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
            if isinstance(node, ast.ClassDef):
                yield from class_section(name, node)
            else:
                yield from (signature(name, node), *docstring(node))


def counters_page() -> Iterator[str]:
    yield "# Counters and notes"
    yield NOTICE
    yield "## Counters"
    yield "A state keeps these counters for its whole life, and `tilewatch status` shows them."
    yield inspect.cleandoc(Counter.__doc__ or "").partition("\n\n")[2]
    rows = ((f"`{each.key}`", each.kind, prose(each.meaning)) for each in Counter)
    yield table(("Counter", "Kind", "Counts"), rows)
    yield "## Notes"
    yield (
        "`run` prints a note when a frame was unusual, and `Result.notes` holds them. Programs should go by "
        "a note's `code` and `values`, not by its words. The names in braces are the keys of `values`."
    )
    rows = ((f"`{each.code}`", each.severity, prose(re.sub(r":[^ }]*}", "}", each.text))) for each in Notes)
    yield table(("Code", "Severity", "Text"), rows)


PAGES = {"commands.md": commands_page, "api.md": api_page, "counters.md": counters_page}


def render(name: str) -> str:
    return "\n\n".join(PAGES[name]()) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_text(render(page), encoding="utf-8")
