"""The commands that set up Prefect's deployments, and serve them."""

import contextlib
import signal
from functools import partial

import click

study_option = click.option("--study", help="The study that schedules and runs by hand take. Without it, that stays.")
cron_option = click.option(
    "--cron", help="The schedule, in UTC. Without it, that stays. At first it is 0 6 1 * *, monthly."
)


def _stop_on_any_signal() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), signal.default_int_handler)


@click.command()
@click.option(
    "--workers", type=click.IntRange(1, 64), default=2, show_default=True, help="For replications and shards."
)
@click.option("--port", type=click.IntRange(0, 65535), default=4200, show_default=True, help="0 picks a free one.")
@study_option
@cron_option
def up(workers: int, port: int, study: str | None, cron: str | None) -> None:
    """Serve the Prefect UI, the deployments and workers on loopback, until Ctrl-C."""
    from branchwise.flows.serving.service import service

    _stop_on_any_signal()
    click.echo("Starting the server and the workers...", err=True)
    with contextlib.suppress(KeyboardInterrupt), service(port, workers, study, cron) as running:
        click.echo(f"Branchwise is up at {running.ui}")
        for note in running.notes:
            click.echo(note)
        click.echo(f"To start a run, open {running.page_to_start_from()}")
        click.echo(f"To send other commands here: export PREFECT_API_URL={running.api}\nCtrl-C stops everything.")
        try:
            running.supervise(partial(click.echo, err=True))
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not leave workers behind
    click.echo("Stopped.")


@click.command()
@study_option
@cron_option
def deploy(study: str | None, cron: str | None) -> None:
    """Create or refresh the deployments on a team's Prefect server, and keep what its operators have set."""
    from branchwise.flows.serving.server import configured_server
    from branchwise.flows.serving.service import as_deployed

    study = as_deployed(study)
    with configured_server():
        from branchwise.flows.serving import deployments

        for note in (deployments.deploy(study, cron) or ["Nothing needed changing."]) + deployments.standing():
            click.echo(note)


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=4201, show_default=True, help="0 picks a free one.")
@click.option("--url", help="The address at which browsers reach that port, through your proxy.")
def reports(port: int, url: str | None) -> None:
    """Serve the reports of a team's runs on loopback, for the links in the Prefect UI, until Ctrl-C."""
    from branchwise.flows.serving.environment import listening_on
    from branchwise.flows.serving.server import configured_server

    if url is not None and not url.startswith(("http://", "https://")):
        raise click.BadParameter(f"{url} must start with http:// or https://.", param_hint="--url")
    _stop_on_any_signal()
    with contextlib.suppress(KeyboardInterrupt), listening_on(port) as listener, configured_server():
        from branchwise.flows.serving.reports import serve_reports

        serve_reports(listener, url, click.echo)


COMMANDS = (up, deploy, reports)
