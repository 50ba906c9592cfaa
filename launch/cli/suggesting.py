"""A group of commands that answers a mistyped one with the nearest."""

import click

from protocol.errors import suggestion


class Suggesting(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, known = args[0], self.list_commands(ctx)
        if name not in known and not name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {name!r}. {suggestion(name.lower(), known)}")
        return super().resolve_command(ctx, args)
