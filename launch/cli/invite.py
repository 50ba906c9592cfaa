"""flexpact invite"""

from contextlib import closing
from pathlib import Path

import click

from launch.cli.options import PATH, json_option, state_option
from launch.cli.terminal import printable, say, show_json, start_logging, warn
from lse_node.service import invites
from lse_node.service.case_file import read_lse_side
from lse_node.state.keyring import Keyring
from protocol.errors import some
from protocol.log import log
from protocol.sockets import DEFAULT_ADDRESS
from protocol.text import counted

MOST_FILES = 20


@click.command()
@click.argument("case_file", metavar="CASE", type=PATH)
@click.argument("ids", metavar="[ID]...", nargs=-1)
@state_option
@click.option(
    "--address",
    metavar="tcp://HOST:PORT",
    help=f"Where customers reach the LSE.  [default: the last one given, or {DEFAULT_ADDRESS}]",
)
@click.option(
    "--aggregator", metavar="NAME", help="Write one invite, NAME.toml, for all these ids."
)
@click.option(
    "--aggregators",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Deal the ids out among N invites: {invites.GROUP}-1.toml, or NAME-1.toml, and so on. "
    "Raise N for new customers: the others keep their invites.",
)
@click.option("--revoke", is_flag=True, help="Withdraw the invites of these ids or aggregators.")
@json_option
def invite(
    case_file: Path,
    ids: tuple[str, ...],
    state: Path,
    address: str | None,
    aggregator: str | None,
    aggregators: int | None,
    revoke: bool,
    as_json: bool,
) -> None:
    """Write DIR/invites/ID.toml for each ID, or for every customer.

    An invite holds a secret key: send it by a private channel.
    """
    start_logging()
    paths: dict[str, Path] = {}
    if revoke and not ids:
        raise click.UsageError("--revoke needs the ids to revoke.")
    if revoke and aggregators:
        raise click.UsageError("--revoke takes the aggregators' names, and not --aggregators.")
    if revoke:
        with closing(Keyring(state)) as keyring:
            revoked = keyring.revoke(ids)
    else:
        history, _ = read_lse_side(case_file)
        warn(*history.warnings)
        paths, revoked = invites.invite(history.ids, ids, aggregator, state, address, aggregators)
    if as_json:
        show_json(
            {"invites": {name: str(path) for name, path in paths.items()}, "revoked": revoked}
        )
    elif paths:
        files = [*paths.values()]
        click.echo("\n".join(printable(str(path)) for path in files[:MOST_FILES]))
        if len(files) > MOST_FILES:
            say(f"and {len(files) - MOST_FILES:,} more in {files[0].parent}, which --json lists.")
        grouped = aggregator or aggregators
        holder, costs = ("aggregator", "--costs costs.csv") if grouped else ("customer", "--cost A")
        say(f"Invited {counted(_covered(state, paths), 'customer')}.")
        say(f"Send each {holder} its file. They run: flexpact customer FILE {costs}")
    elif not revoke:
        say("No invite was written: each customer has an aggregator, or was revoked.")
    if revoked and revoke:
        say(f"Revoked {some(revoked)}.")
    elif revoked:
        log.warning(
            f"Revoked the earlier keys of {some(revoked)}. A customer or aggregator that is "
            "running with one of them now exits, and all its homes fall silent. It must restart "
            "with the new invite, so send that at once."
        )


def _covered(state: Path, paths: dict[str, Path]) -> int:
    with closing(Keyring(state)) as keyring:
        return sum(len(ids) for name, ids in keyring.invites().items() if name in paths)
