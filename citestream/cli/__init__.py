"""The command line. Commands parse options and call a stage; each imports what it runs itself."""

from typing import Any

import click

from citecore.runtime.children import collect_garbage_rarely
from citestream import __version__
from citestream.cli import (
    analyze,
    batch,
    bibliography,
    check,
    convert,
    failures,
    follow,
    health,
    lookup,
    operating,
    reading,
    services,
    tail,
)
from citestream.cli.help import Group


class _Main(Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        as_json = failures.asks_for_json(ctx.args)
        with failures.reported(as_json), failures.stoppable(as_json, _runs_until_stopped):
            return super().invoke(ctx)


def _runs_until_stopped() -> bool:
    """Whether the running command is a service, which only a signal ends."""
    context = click.get_current_context()
    given = context.params
    match context.find_root().invoked_subcommand:
        case "process" | "sink" | "serve":
            return True
        case "follow":
            return not given.get("once") and given.get("until") is None
        case "tail":
            return tail.follows(given)
        case "export":
            return bool(given.get("every"))
    return False


@click.group(
    cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, "-V", "--version")
def main() -> None:
    """A live, provenance-tagged "cited by" index over Crossref.

    Every option can also be set in the environment: --state is CITESTREAM_STATE.
    """
    collect_garbage_rarely()


for _command in (
    batch.pipeline,
    batch.replay,
    follow.follow,
    services.process,
    services.sink,
    batch.export,
    batch.validate,
    tail.tail,
    lookup.lookup,
    check.check,
    bibliography.match,
    reading.serve,
    *operating.COMMANDS,
    health.health,
    reading.id_,
    convert.convert,
    analyze.analyze,
):
    main.add_command(_command)
