"""serve."""

import argparse
import sys

from fuzzyrules.cli import terminal
from fuzzyrules.cli.arguments import Commands, add_command, add_settings, given_settings


def add_commands(commands: Commands) -> None:
    serve = add_command(
        commands,
        "serve",
        "mine on a schedule, as a Prefect deployment",
        'fuzzyrules serve nightly.toml --cron "0 2 * * *" --timezone Europe/Berlin',
        _serve,
    )
    serve.usage = "%(prog)s CONFIG.toml --cron SCHEDULE [options]"
    serve.add_argument("config", metavar="CONFIG.toml", help="read anew by every run")
    serve.add_argument(
        "--cron", required=True, metavar="SCHEDULE", help="minute, hour, day, month and weekday"
    )
    serve.add_argument(
        "--timezone", default="UTC", metavar="NAME", help="of the schedule (default: %(default)s)"
    )
    add_settings(serve)


def _serve(parsed: argparse.Namespace) -> None:
    from fuzzyrules.flows.serving import Served, serve

    def announce(served: Served) -> None:
        if parsed.json:
            terminal.show_json(vars(served))
            sys.stdout.flush()
            return
        terminal.show(
            [
                f"Serving {served.deployment}; Ctrl-C stops it.",
                f"Next run: {served.next_run}",
                f"Prefect's UI: {served.ui_url}",
            ]
        )

    serve(parsed.config, given_settings(parsed), parsed.cron, parsed.timezone, announce)
