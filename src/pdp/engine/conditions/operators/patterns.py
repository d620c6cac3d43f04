"""Testing a string against a prefix, a suffix, a regular expression or a network."""

import ipaddress
from collections.abc import Callable
from typing import Any

import re2

from pdp.base.errors import BadInput
from pdp.engine.conditions.state import EvaluationError, EvaluationState

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_IPV4_MAPPED = ipaddress.IPv6Network("::ffff:0:0/96")
_LONGEST_ADDRESS = 100
_STEPS_PER_ADDRESS = 20
_STEPS_PER_FAILED_REGEX = 200_000


def compile_regex(pattern: str, *, capture: bool = True) -> Any:
    """Compiles a pattern with RE2, which matches in linear time. Raises `BadInput`."""
    options = re2.Options()
    options.log_errors = False
    options.never_capture = not capture
    try:
        return re2.compile(pattern, options)
    except UnicodeEncodeError:
        reason = "it holds a lone surrogate"
    except re2.error as error:
        message = error.args[0]
        # Drop what follows the colon, because it quotes a piece of the pattern.
        reason = (
            message.decode(errors="replace") if isinstance(message, bytes) else message
        ).split(":")[0]
    raise BadInput(f"not a valid RE2 regular expression: {reason}")


def parse_network(text: Any) -> Network:
    try:
        if type(text) is not str or len(text) > _LONGEST_ADDRESS:
            raise ValueError
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise BadInput("must be a network in CIDR notation") from None
    return network


def affix(holds: Callable[[str, str], bool], state: EvaluationState, text: Any, part: Any) -> bool:
    """`starts_with` or `ends_with`. `holds` is the `str` method that makes the test."""
    if not are_present_strings(state, "starts_with and ends_with need two strings", text, part):
        return False
    state.scan(len(part))
    return holds(text, part)


def matches(state: EvaluationState, text: Any, pattern: Any, *, regex: Any = None) -> bool:
    """Whether the pattern matches anywhere. `regex` is a literal pattern, already compiled."""
    if not are_present_strings(state, "matches needs two strings", text, pattern):
        return False
    if regex is None:
        regex = _computed_regex(state, pattern)
    # At worst, RE2 steps through its whole program for each character.
    state.spend(8 + len(text) * max(regex.programsize, 8) // 128)
    return regex.search(text.encode(errors="surrogatepass")) is not None


def _computed_regex(state: EvaluationState, pattern: str) -> Any:
    state.spend(100 * (1 + len(pattern)))
    try:
        regex = compile_regex(pattern, capture=False)
    except BadInput as error:
        state.spend(_STEPS_PER_FAILED_REGEX)  # It may have failed only at RE2's memory limit.
        raise EvaluationError(error.cause) from None
    state.spend(regex.programsize)
    return regex


def in_cidr(
    state: EvaluationState, text: Any, ranges: Any, *, networks: list[Network] | None = None
) -> bool:
    """Whether an address is in any of the ranges. `networks` are literal ranges, already parsed."""
    if networks is None:
        networks = _computed_networks(state, ranges)
    if text is None:
        state.met_absent_value = True
        return False
    state.spend(_STEPS_PER_ADDRESS + len(networks))
    try:
        if type(text) is not str or len(text) > _LONGEST_ADDRESS:
            raise ValueError
        address = ipaddress.ip_address(text)
    except ValueError:
        raise EvaluationError("in_cidr needs an IP address") from None
    # A dual-stack socket reports an IPv4 peer as IPv6, which must not dodge an IPv4 range.
    if isinstance(address, ipaddress.IPv6Address):
        address = address.ipv4_mapped or address
    mapped = _IPV4_MAPPED[int(address)] if address.version == 4 else address
    return any(
        address in network or (network.prefixlen >= _IPV4_MAPPED.prefixlen and mapped in network)
        for network in networks
    )


def _computed_networks(state: EvaluationState, ranges: Any) -> list[Network]:
    listed = ranges if type(ranges) is list else [ranges]
    state.spend(_STEPS_PER_ADDRESS * len(listed))
    if None in listed:
        state.met_absent_value = True
    try:
        return [parse_network(item) for item in listed if item is not None]
    except BadInput:
        raise EvaluationError("in_cidr needs networks in CIDR notation") from None


def are_present_strings(state: EvaluationState, error_message: str, *operands: Any) -> bool:
    """Whether all operands are strings. An absent one gives false, and any other type raises."""
    if any(operand is not None and type(operand) is not str for operand in operands):
        raise EvaluationError(error_message)
    if None in operands:
        state.met_absent_value = True
        return False
    return True
