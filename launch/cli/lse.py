"""flexpact lse"""

from contextlib import closing
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import click

from launch.cli.finish import finish
from launch.cli.headings import Headed
from launch.cli.negotiation_options import chosen_job, contract_options, negotiation_options
from launch.cli.options import PATH, bind_option, given, output_options, require, state_option
from launch.cli.price_options import MARKET, chosen_prices, market_options, price_file_options
from launch.cli.progress import narrator, status_line
from launch.cli.terminal import start_logging
from launch.results import folder
from lse_node.service import addresses, negotiate
from lse_node.service.case_file import case_path, read_lse_side
from lse_node.state.checkpoint import Checkpoint
from lse_node.state.keyring import Keyring
from protocol.log import log

WITHHELD = (
    "These contracts are not in force, because they have not converged: the earlier ones hold, "
    "and `operate` goes on with them. To replace them, run `lse --renegotiate` again with a higher "
    "--max-rounds or another --method, or add --accept-unconverged."
)


class _Headed(Headed):
    moved = MappingProxyType({"accept-unconverged": "The negotiation"})


@click.command(cls=_Headed)
@click.argument("case_file", metavar="CASE", type=PATH)
@state_option
@bind_option
@click.option(
    "--renegotiate", is_flag=True, help="Start the next period. The last holds until it is final."
)
@click.option(
    "--accept-unconverged",
    is_flag=True,
    help="Let its contracts replace the last even if it does not converge.",
)
@contract_options
@price_file_options
@market_options
@negotiation_options
@output_options
def lse(**options: Any) -> None:
    """Run the LSE alone, for customers that hold invites.

    After a crash, the same command resumes from the state folder.
    """
    require(options, "renegotiate", "accept_unconverged")
    start_logging()
    case_file, state, out = case_path(options["case_file"]), options["state"], options["out"]
    history, program = read_lse_side(case_file, chosen_prices(options))
    program = replace(program, **given(options, f"terms delay_slots {MARKET}"))
    job = chosen_job(history, program, options)
    job = replace(job, accept_unconverged=options["accept_unconverged"])
    with closing(Checkpoint(state)) as checkpoint, closing(Keyring(state)) as keyring:
        bind = addresses.to_listen_on(keyring, options["bind"], checkpoint.first_bind())
        checkpoint.bind_to(job.history, job.program, options["renegotiate"])
        if out:
            resumed = folder.holds(out, "negotiation", checkpoint.about()["negotiation"])
            folder.claim(
                out, options["overwrite"] or resumed or folder.holds(out, "withheld", True)
            )
        with status_line("Waiting for customers", log.info) as status:
            result, withheld = negotiate.serve(
                case_file.name,
                job,
                checkpoint,
                keyring,
                bind,
                narrator(status, job.program.currency),
            )
    data = result.as_json()
    if withheld:
        data |= {"withheld": True, "warnings": [*data["warnings"], WITHHELD]}
    finish(data, options)
