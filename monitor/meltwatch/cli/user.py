"""`meltwatch user`: who may log in, and tokens for scripts. A running monitor follows each change at once."""

import getpass
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli.stored import Config, Data, data_folder, say, user_name
from meltwatch.errors import InputError
from meltwatch.service.web.access import users
from meltwatch.store import audit
from meltwatch.store.database import USERS_FILE, outside_transaction

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


class Role(StrEnum):
    viewer = "viewer"
    operator = "operator"


Name = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]
RoleOption = Annotated[Role, typer.Option(help="A viewer can change nothing.")]
Piped = Annotated[bool, typer.Option("--password-stdin", help="Read the password from a line of standard input.")]


@contextmanager
def _editing(folder: Path, action: str, name: str) -> Iterator[users.Accounts]:
    """A folder that `serve` has not yet made or upgraded has no audit trail. Its first start records the users."""
    with users.editing(folder) as accounts:
        before = accounts.roles()
        yield accounts
        with outside_transaction(folder) as db:
            if db is not None:
                audit.record(db, user_name(), action, None, name, *audit.differences(before, accounts.roles()))


def _ask_password(piped: bool) -> str:
    if piped or not sys.stdin.isatty():
        try:
            return sys.stdin.buffer.readline(4096).decode("utf-8-sig").rstrip("\r\n")
        except UnicodeError:
            raise InputError("The password on standard input is not UTF-8. Convert it, or type it in.") from None
    password = getpass.getpass("Password: ")
    if getpass.getpass("Once more: ") != password:
        raise InputError("The two passwords differ, so nothing was changed. Try again.")
    return password


@app.command()
def add(
    name: Name, role: RoleOption = Role.viewer, password_stdin: Piped = False, data: Data = None, config: Config = None
) -> None:
    """Add a user. The password is asked for, or read from a pipe."""
    folder = data_folder(data, config)
    users.read_accounts(folder).check_new_user(name)
    password = _ask_password(password_stdin)
    with _editing(folder, "add user", name) as accounts:
        accounts.add_user(name, role.value, password)
    say(f"Added the {role} {users.fold(name)} to {folder / USERS_FILE}.")


@app.command("password")
def change_password(name: Name, password_stdin: Piped = False, data: Data = None, config: Config = None) -> None:
    """Set a new password, and log the user out everywhere."""
    folder = data_folder(data, config)
    users.read_accounts(folder).user(name)
    password_hash = users.hash_password(_ask_password(password_stdin))
    with _editing(folder, "set password", name) as accounts:
        accounts.user(name).password_hash = password_hash
    say(f"{name} has a new password, and is logged out everywhere.")


@app.command("role")
def change_role(name: Name, role: Role, data: Data = None, config: Config = None) -> None:
    """Make a user a viewer or an operator."""
    with _editing(data_folder(data, config), "set role", name) as accounts:
        accounts.user(name).role = role.value
    say(f"The role of {name} is now {role}.")


@app.command()
def remove(name: Name, data: Data = None, config: Config = None) -> None:
    """Remove a user, and end their sessions."""
    with _editing(data_folder(data, config), "remove user", name) as accounts:
        accounts.remove_user(name)
    say(f"Removed {name}." + ("" if accounts.users else " No user is left, so no one can log in."))


@app.command()
def token(name: Name, role: RoleOption = Role.viewer, data: Data = None, config: Config = None) -> None:
    """Make a token for a script, and print it this once."""
    with _editing(data_folder(data, config), "add token", name) as accounts:
        secret = accounts.add_token(name, role.value)
    print(secret)
    say("Keep it now: it cannot be shown again. Send it in the header Authorization: Bearer TOKEN.")


@app.command()
def revoke(name: Name, data: Data = None, config: Config = None) -> None:
    """End the token of that name."""
    with _editing(data_folder(data, config), "revoke token", name) as accounts:
        accounts.revoke_token(name)
    say(f"Revoked the token {name}.")


@app.command("list")
def list_accounts(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """List users and tokens."""
    folder = data_folder(data, config)
    accounts = users.read_accounts(folder)
    rows = [("user", name, user.role, user.created_s) for name, user in sorted(accounts.users.items())]
    rows += [("token", name, known.role, known.created_s) for name, known in sorted(accounts.tokens.items())]
    if as_json:
        print(json.dumps([dict(zip(("kind", "name", "role", "created_s"), row, strict=True)) for row in rows]))
        return
    if not rows:
        say(f"There are no users in {folder}. Add one with `meltwatch user add NAME`.")
    width = max((len(row[1]) for row in rows), default=0)
    for kind, name, role, created_s in rows:
        print(f"{kind:5}  {name:{width}}  {role:8}  {datetime.fromtimestamp(created_s, UTC):%Y-%m-%d}")
