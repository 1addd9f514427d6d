"""The command serve."""

from argparse import Namespace

from fuzzyrules.cli.arguments import given_settings
from fuzzyrules.cli.terminal import answer
from fuzzyrules.flows.orchestration import serving


def serve(parsed: Namespace) -> None:
    def announce(served: serving.Served) -> None:
        screen = [
            f"Serving {served.deployment}; Ctrl-C stops it.",
            f"Next run: {served.next_run}",
            f"Prefect's UI: {served.ui_url}",
        ]
        answer(parsed, vars(served), screen)

    given, limit = given_settings(parsed), parsed.timeout_seconds
    serving.serve(parsed.config, given, parsed.cron, parsed.timezone, announce, limit)
