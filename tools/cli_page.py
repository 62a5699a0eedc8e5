"""docs/cli.md, from the command line's own declarations."""

from argparse import ArgumentParser

from somnops.cli import GROUPS
from somnops.cli.parser import build_parser

START = """# Commands

`somnops COMMAND --help` explains each argument. The exit status is 0 when done, 1 after a
[fault](operations.md#faults), 130 when interrupted, and 2 for bad input or settings, also when
only some of the recordings could not be scored or analysed.
"""


def page() -> str:
    """Return the page's Markdown."""
    # argparse has no public way to list a parser's arguments.
    commands = next(action.choices for action in build_parser(GROUPS)._actions if action.choices)
    return "\n".join([START, *map(_entry, commands.values())])


def _entry(parser: ArgumentParser) -> str:
    usage = " ".join(parser.format_usage().split()[1:]).replace(" [-h]", "")
    return f"`{usage}`<br>\n{parser.description}\n"
