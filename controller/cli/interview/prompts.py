"""Asking in a terminal until the answer is understood."""

import sys
from collections.abc import Callable, Sequence
from math import isfinite
from typing import TypeVar

import typer

from controller.cli.output import err
from controller.errors import InputError

T = TypeVar("T")


def can_ask() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def ask(question: str, parse: Callable[[str], T], default: str | None = None, flag: str = "") -> T:
    if not can_ask():
        raise InputError(f"{question}? There is no terminal to ask on, so give {flag}")
    while True:
        answer = typer.prompt(question, default=default, show_default=bool(default), err=True)
        try:
            return parse(answer.strip())
        except InputError as error:
            err.print(str(error).partition(": ")[2] if str(error)[:2] == "--" else str(error))
        except ValueError:
            err.print("Expected a number, like 0.25 or 0,25.")


def choose(question: str, labels: Sequence[str]) -> int:
    def place(answer: str) -> int:
        if not (answer.isdecimal() and 1 <= int(answer) <= len(labels)):
            raise InputError(f"Expected a number from 1 to {len(labels)}.")
        return int(answer) - 1

    for count, label in enumerate(labels, 1):
        err.print(f"  {count}  {label}", soft_wrap=True)
    return ask(question.removesuffix("?"), place)


def decimal(text: str) -> float:
    """With either decimal mark."""
    return float(text.replace(",", "."))


def finite(text: str) -> float:
    if not isfinite(value := decimal(text)):
        raise ValueError(text)
    return value
