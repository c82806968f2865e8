"""Users and tokens, in `users.json` in the data folder. It holds hashes, never a password or a token."""

import hashlib
import logging
import re
import secrets
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import argon2
import msgspec
from filelock import FileLock

from meltwatch.errors import InputError, NotFoundError, StoreError
from meltwatch.service.web.access.files import give_to_folder_owner, write_private
from meltwatch.store.database import USERS_FILE

log = logging.getLogger(__name__)

FORMAT = 1
MIN_PASSWORD, MAX_PASSWORD = 10, 256
LOCAL_USER = "local"  # who acts when there is no login
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_HASHER = argon2.PasswordHasher()

Role = Literal["viewer", "operator"]


class Identity(NamedTuple):
    user: str
    role: Role


class User(msgspec.Struct):
    role: Role
    password_hash: str
    created_s: float


class Token(msgspec.Struct):
    role: Role
    sha256: str  # 256 random bits need no slow hash
    created_s: float


class _Versioned(msgspec.Struct):
    format: int


class Accounts(_Versioned):
    users: dict[str, User] = {}
    tokens: dict[str, Token] = {}

    def user(self, name: str) -> User:
        if fold(name) not in self.users:
            raise NotFoundError(f"There is no user {name!r}. See `meltwatch user list`, and check --data.")
        return self.users[fold(name)]

    def roles(self) -> dict[str, str]:
        return {name: one.role for name, one in self.users.items()} | {
            f"token {name}": one.role for name, one in self.tokens.items()
        }

    def check_new_user(self, name: str) -> None:
        if _checked(name) in self.users:
            raise InputError(f"The user {name} exists. Change it with `meltwatch user password` or `user role`.")

    def add_user(self, name: str, role: Role, password: str) -> None:
        self.check_new_user(name)
        self.users[fold(name)] = User(role, hash_password(password), time.time())

    def remove_user(self, name: str) -> None:
        self.user(name)
        del self.users[fold(name)]

    def add_token(self, name: str, role: Role) -> str:
        if _checked(name) in self.tokens:
            raise InputError(f"The token {name} exists. Revoke it first, or choose another name.")
        token = f"mwt_{secrets.token_urlsafe(32)}"
        self.tokens[fold(name)] = Token(role, digest(token), time.time())
        return token

    def revoke_token(self, name: str) -> None:
        if self.tokens.pop(fold(name), None) is None:
            raise NotFoundError("There is no token of that name. See `meltwatch user list`, and check --data.")

    def bearer(self, token: str) -> Identity | None:
        wanted = digest(token)
        found = (Identity(f"token:{name}", known.role) for name, known in self.tokens.items() if known.sha256 == wanted)
        return next(found, None)


def fold(name: str) -> str:
    """A name as it is stored. Phones capitalise the first letter, and add a space."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def _checked(name: str) -> str:
    if not _NAME.fullmatch(fold(name)) or fold(name) == LOCAL_USER:
        raise InputError(f"{name!r} cannot be a name. Use up to 64 letters, digits and . @ - _, and not 'local'.")
    return fold(name)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _as_typed(password: str) -> bytes:
    # Keyboards differ in how they compose an accented letter.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hash_password(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise InputError(f"A password needs {MIN_PASSWORD} to {MAX_PASSWORD} characters. A few words make a good one.")
    return _HASHER.hash(_as_typed(password))


def password_matches(user: User | None, password: str) -> bool:
    """Slow on purpose, and as slow for a user who does not exist."""
    if user is None:
        _HASHER.hash(_as_typed(password))
        return False
    try:
        return _HASHER.verify(user.password_hash, _as_typed(password))
    except (argon2.exceptions.VerificationError, ValueError):
        return False


def read_accounts(data: Path) -> Accounts:
    path = data / USERS_FILE
    try:
        content = path.read_bytes().decode("utf-8-sig")
        found = msgspec.json.decode(content, type=_Versioned).format
        if found != FORMAT:
            raise StoreError(f"{path} has format {found}, and this version reads format {FORMAT}. Upgrade Meltwatch.")
        return msgspec.json.decode(content, type=Accounts)
    except FileNotFoundError:
        return Accounts(FORMAT)
    except OSError as error:
        raise StoreError(f"{path} cannot be read: {error.strerror}. Check --data, and who owns the file.") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise StoreError(f"{path} is damaged. Restore it from a backup, or delete it and add the users anew.") from None


@contextmanager
def editing(data: Path) -> Iterator[Accounts]:
    """The accounts, saved when the block ends well. Commands that run at once take turns."""
    lock = data / f"{USERS_FILE}.lock"
    try:
        data.mkdir(parents=True, exist_ok=True)
        with FileLock(lock, timeout=60):
            give_to_folder_owner(lock)
            accounts = read_accounts(data)
            yield accounts
            write_private(data / USERS_FILE, msgspec.json.format(msgspec.json.encode(accounts)) + b"\n")
    except OSError as error:
        reason = error.strerror or "another command holds it"
        raise StoreError(f"{data / USERS_FILE} cannot be written: {reason}. Check --data, and who owns it.") from None


class Directory:
    """The accounts as they are on disk now, at the cost of one `stat`."""

    def __init__(self, data: Path) -> None:
        self._path = data / USERS_FILE
        self._seen: tuple[int, ...] | None = None
        self._accounts = Accounts(FORMAT)
        self._complaint = ""

    def current(self) -> Accounts:
        try:
            status = self._path.stat()
            seen: tuple[int, ...] = (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
        except OSError:
            seen = ()
        if seen != self._seen:
            try:
                self._accounts, self._seen, self._complaint = read_accounts(self._path.parent), seen, ""
            except StoreError as error:
                if str(error) != self._complaint:
                    log.error("No one can log in. %s", error)
                self._accounts, self._seen, self._complaint = Accounts(FORMAT), None, str(error)
        return self._accounts
