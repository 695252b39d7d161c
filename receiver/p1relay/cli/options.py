"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import click

from p1relay.decoding.cosem.models import MODELS, parse_model
from p1relay.decoding.reading.transformers import CT_RATIO_ADVICE, checked_ct_ratio
from p1relay.decoding.transport.keys import LUXEMBOURG_AUTH_KEY, Keys, parse_auth_key, parse_key

_Result = TypeVar("_Result")


def key_options(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Adds the options --key and --auth-key, which the command receives as one argument, `keys`."""

    @click.option(
        "--key",
        metavar="HEX",
        envvar="P1RELAY_KEY",
        callback=_keep_extra_arguments,
        show_envvar=True,
        help="The meter's key (GUEK), from the grid operator. Leave out for an unencrypted meter.",
    )
    @click.option(
        "--auth-key",
        metavar="HEX|none",
        envvar="P1RELAY_AUTH_KEY",
        show_envvar=True,
        help="Its authentication key (GAK), if not Luxembourg's; 'none' if it sends no tag.",
    )
    @wraps(command)
    def with_keys(*args: Any, key: str | None, auth_key: str | None, **kwargs: Any) -> _Result:
        if click.get_current_context().args:
            raise click.UsageError("too many arguments; put quotes around a key that has spaces")
        keys = Keys(
            _parse(parse_key, key, "--key", None),
            _parse(parse_auth_key, auth_key, "--auth-key", LUXEMBOURG_AUTH_KEY),
        )
        if keys.auth_key is None:
            click.echo(
                "Warning: with no authentication key, the meter's tag is not checked. "
                "A checksum catches damage, but not forgery.",
                err=True,
            )
        return command(*args, keys=keys, **kwargs)

    return with_keys


def model_option(command: Callable[..., _Result]) -> Callable[..., _Result]:
    return click.option(
        "--model",
        metavar="NAME",
        callback=_parse_model,
        help=f"For a binary meter that does not send its scales: {', '.join(MODELS)}.",
    )(command)


def ct_ratio_option(command: Callable[..., _Result]) -> Callable[..., _Result]:
    return click.option(
        "--ct-ratio",
        metavar="N",
        default="1",
        callback=_parse_ct_ratio,
        help="For a meter behind current transformers: their ratio, such as 40 for 200/5 A.",
    )(command)


def _parse_ct_ratio(_context: click.Context, _option: click.Parameter, text: str) -> int:
    try:
        return checked_ct_ratio(int(text))
    except ValueError:
        raise click.BadParameter(CT_RATIO_ADVICE) from None


def _parse_model(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    try:
        return None if text is None else parse_model(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _keep_extra_arguments(
    context: click.Context, _: click.Parameter, key: str | None
) -> str | None:
    """Makes click accept surplus arguments instead of printing them in an error message.

    A surplus argument may be part of a secret key that was typed with spaces. `key_options` rejects
    such arguments without printing them.
    """
    context.allow_extra_args = True
    return key


def _parse(
    parse: Callable[[str], bytes | None], text: str | None, option: str, default: bytes | None
) -> bytes | None:
    try:
        return default if text is None else parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=option) from None
