"""flexpact lse"""

from contextlib import closing
from dataclasses import replace
from typing import Any

import click

from launch.cli.finish import finish
from launch.cli.headings import Headed
from launch.cli.negotiation_options import chosen_job, contract_options, negotiation_options
from launch.cli.options import PATH, bind_option, given, output_options, state_option
from launch.cli.price_options import MARKET, chosen_prices, market_options, price_file_options
from launch.cli.progress import narrator, status_line
from launch.cli.terminal import start_logging
from launch.results import folder
from lse_node.service import addresses, negotiate
from lse_node.service.case_file import case_path, read_lse_side
from lse_node.state.checkpoint import Checkpoint
from lse_node.state.keyring import Keyring
from protocol.log import log


@click.command(cls=Headed)
@click.argument("case_file", metavar="CASE", type=PATH)
@state_option
@bind_option
@click.option(
    "--renegotiate", is_flag=True, help="Start the next period. The last holds until it is final."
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
    start_logging()
    case_file, state, out = case_path(options["case_file"]), options["state"], options["out"]
    history, program = read_lse_side(case_file, chosen_prices(options))
    program = replace(program, **given(options, f"terms delay_slots {MARKET}"))
    job = chosen_job(history, program, options)
    with closing(Checkpoint(state)) as checkpoint, closing(Keyring(state)) as keyring:
        bind = addresses.to_listen_on(keyring, options["bind"], checkpoint.first_bind())
        checkpoint.bind_to(job.history, job.program, options["renegotiate"])
        if out:
            resumed = folder.holds(out, "negotiation", checkpoint.about()["negotiation"])
            folder.claim(out, options["overwrite"] or resumed)
        with status_line("Waiting for customers", log.info) as status:
            result = negotiate.serve(
                case_file.name,
                job,
                checkpoint,
                keyring,
                bind,
                narrator(status, job.program.currency),
            )
    finish(result.as_json(), options)
