"""The command line. Commands parse options and call a stage; each imports what it runs itself."""

import errno
import os
import sys
from typing import Any

import click

from citecore.children import collect_garbage_rarely
from citecore.errors import CitestreamError, SettingsError
from citestream import __version__
from citestream.cli import analyze, batch, convert, follow, operating, reading, services


class _Main(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SettingsError as error:
            raise click.UsageError(str(error)) from None
        except CitestreamError as error:
            raise click.ClickException(str(error)) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(130)
        except BrokenPipeError:  # the reader has had enough, as `head` does
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise click.ClickException(
                    f"{where}the disk is full. Free some space and start again: nothing is lost"
                ) from None
            raise click.ClickException(f"{where}{error.strerror or error}") from None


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
    reading.tail,
    reading.lookup,
    reading.serve,
    operating.status,
    operating.dead_letters,
    reading.id_,
    convert.convert,
    analyze.analyze,
):
    main.add_command(_command)
