"""How commands present themselves: options under headings, whole summaries, and suggestions."""

from difflib import get_close_matches
from fnmatch import fnmatchcase

import click

_LONGEST_PLAIN_LIST = 14
_OWN = "Options"
_HEADINGS = {
    "Lists and tables": "--ids --column --keep-columns --skip-bad-rows --encoding",
    "Time": "--from --until --once --interval --window --overlap --sweep-hours --margin-days",
    "API": "--api-url --filter --mailto --api-timeout --retries --stall-seconds",
    "OpenAlex": "--openalex --openalex-*",
    "Outputs": "--source --output-* --layout --identifiers-only --save-*-index --export-every",
    "Change feed": "--feed --feed-*",
    "Kafka": "--broker --topic-prefix --partitions --replication --kafka-config --full --group",
    "doi.org": "--http-* --verify-dois --resolver-url --concurrency --timeout --negative-days",
    "Contributors": "--contributors --orcid-* --no-orcid-api --redis-*",
    "Resources": "--workers --memory --batch-size --cache-size --temp-dir --keep-intermediates",
    "Logs and probes": "--log-* --metrics-*",
}
"""The flags under each heading, as shell patterns. Any other is listed first, under `_OWN`."""


class Command(click.Command):
    """A command whose help breaks a long list of options into sections."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in (_OWN, *_HEADINGS)}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections[_heading(parameter)].append(row)
        if sum(map(len, sections.values())) <= _LONGEST_PLAIN_LIST:
            super().format_options(ctx, formatter)
            return
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


class Group(click.Group):
    """A group that wraps its commands' summaries, and suggests a name for a misspelt one."""

    command_class = Command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = ((name, self.commands[name]) for name in self.list_commands(ctx))
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, command.get_short_help_str(limit=1000)) for name, command in commands]
            )

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if name not in self.commands and not name.startswith("-") and not ctx.resilient_parsing:
            close = get_close_matches(name.lower(), self.commands, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            ctx.fail(f"No such command {name!r}.{hint}")
        return super().resolve_command(ctx, args)


def _heading(parameter: click.Parameter) -> str:
    for heading, patterns in _HEADINGS.items():
        if any(fnmatchcase(flag, each) for flag in parameter.opts for each in patterns.split()):
            return heading
    return _OWN
